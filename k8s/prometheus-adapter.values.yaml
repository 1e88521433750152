# Values for the prometheus-adapter Helm chart, which gives the autoscalers in hpa.yaml the age of each queue.
rules:
  external:
    - seriesQuery: nostr_queue_age_seconds{namespace!=""}
      resources:
        overrides:
          namespace: { resource: namespace }
      name:
        as: nostr_queue_age_seconds
      metricsQuery: max by (queue) (avg_over_time(nostr_queue_age_seconds{<<.LabelMatchers>>}[1m]))
