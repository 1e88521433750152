# A public relay: anyone may post, and spam is kept down.
# Every key is explained in docs/policies.md.
# Run it with POLICY_FILE=examples/public-relay.yaml.
version: 1

# Rules run from the top, and the first objection decides. Cheap ones go first.
rules:
  - name: size
    size:
      max: 64KiB
      per_kind: { 3: 400KiB, 10000: 400KiB, 30023: 256KiB } # follow lists, mute lists, articles

  - name: hellthreads
    hellthread: 50

  # Three scams in ten minutes earn an hour's ban, and the fourth ban is for good.
  - name: scams
    kinds: [1, 1111]
    regex: '(?i)(claim|free)\s+(your\s+)?airdrop.*https?://'
    strikes: { limit: 3, within: 10m, ban: 1h, permanent_after: 3 }

  - name: pace
    rate:
      limit: 120/m
      per_kind: { 1: "20/m:40" } # 20 notes a minute, and 40 at once

  # The sender is told OK, and so has no reason to try another wording.
  - name: copies
    duplicate: { within: 5m, min_length: 80, copies: 2 }
    action: shadow

  - name: reaction bots
    same_timestamp: true

  # On trial: it only logs. Remove `action` once the log shows no people caught by it.
  - name: reply bots
    reply_bot: true
    action: log

retention:
  dry_run: true # Read the log, or run `rookery policy retention`, before you remove this line.
  rules:
    - { kinds: [6, 7, 16], max_age: 180d } # reposts and reactions
    - { category: regular, max_age: 2y } # profiles, lists and articles are not regular, and stay
