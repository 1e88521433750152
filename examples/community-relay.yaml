# A community relay: the moderators, whom they follow, and whom enough of those follow.
# The moderators must publish their follow and mute lists here.
# Put your moderators' keys in place of the two below.
version: 1

rules:
  - name: muted
    mute_lists: &moderators
      - npub1qqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqshp52w2
      - npub1qqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqpqdangsl

  # One acceptance is enough.
  - name: community
    message: "restricted: this relay is for its community; ask a member to follow you"
    any:
      - allow_listed: true # keys added with `rookery admin allowpubkey`, members and admins
      - web_of_trust: { roots: *moderators, depth: 2, quorum: 2 }
      # With a NIP-05 domain of your own, everyone who has a name there:
      # - domain_users: example.com
      # Gift wraps are signed by throwaway keys, and zap receipts by wallets, so they are let in at a limited pace.
      - kinds: [1059, 9735]
        rate: { limit: 60/m, by: ip }

  - name: topics
    hashtag: [nsfw, airdrop]

  - name: link floods
    expression: kind == 1 AND content matches "(?s)(https?://.*){8}"
    message: a note may have seven links at most

  - name: pace
    unless: { allow: *moderators }
    rate: { limit: 30/m, burst: 100 }

retention:
  exempt: *moderators # Allow-listed keys are exempt too.
  rules:
    - { kinds: [1059], max_age: 1y }
