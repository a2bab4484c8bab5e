# Prometheus's alert rules for Skerry. Name this file under rule_files, with any name for the job.
# A rule for a mode that a server does not use stays silent.
groups:
  - name: skerry-server
    rules:
      - alert: SkerryDown
        expr: up == 0 and on (job, instance) last_over_time(skerry_build_info[1d])
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot be scraped."
      - alert: SkerryPeerDown
        expr: skerry_port_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.port }} on {{ $labels.instance }} is dead or stalled."
      - alert: SkerryPeerRestarting
        expr: increase(skerry_port_restarts_total[15m]) > 3
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.port }} on {{ $labels.instance }} keeps restarting. The log says why."
      - alert: SkerryPeerFaulty
        expr: skerry_port_faulty == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.port }} on {{ $labels.instance }} reports a fault. xseg report names it."

  - name: skerry-clients
    rules:
      - alert: SkerryCommandsFailing
        expr: >
          (rate(skerry_frontend_server_errors_total[2m]) + rate(skerry_frontend_outage_misses_total[2m]))
          / sum without (kind) (rate(skerry_command_duration_seconds_count[2m])) > 0.01
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has over one failure for each 100 commands."
      - alert: SkerryClientErrors
        expr: >
          rate(skerry_frontend_client_errors_total[5m])
          / sum without (kind) (rate(skerry_command_duration_seconds_count[5m])) > 0.05
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} refuses over 5% of commands as malformed or not allowed."
      - alert: SkerryCommandsSlow
        # The kind "other" has dumps and flushes, which may take long.
        expr: histogram_quantile(0.99, rate(skerry_command_duration_seconds_bucket{kind!="other"}[5m])) > 0.05
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The p99 of {{ $labels.kind }} commands on {{ $labels.instance }} is over 50 ms."
      - alert: SkerryConnectionsRefused
        expr: increase(skerry_frontend_rejected_connections_total[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} refuses connections at the limit of -c."
      - alert: SkerryReserveOutgrown
        expr: rate(skerry_prefix_evictions_total[5m]) > 0
        for: 30m
        labels: {severity: info}
        annotations:
          summary: "Items of {{ $labels.prefix }} on {{ $labels.instance }} are evicted, as they need more than their reserve."

  - name: skerry-ring-and-proxy
    rules:
      - alert: SkerryCellsDown
        expr: max by (job) (skerry_replicator_cells_without_master) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Cells of the ring {{ $labels.job }} have no master. Run skerry ring status."
      - alert: SkerryCellsShortOfCopies
        expr: max by (job) (skerry_replicator_cells_short_of_copies) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Cells of the ring {{ $labels.job }} have fewer copies than --copies."
      - alert: SkerryCopiesShareAZone
        expr: max by (job) (skerry_replicator_cells_sharing_a_zone) > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "Cells of the ring {{ $labels.job }} have two copies in one zone."
      - alert: SkerryRingStoreFailing
        expr: rate(skerry_replicator_store_failures_total[2m]) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot use the store of the ring's list, so a failover would wait."
      - alert: SkerryProxyServerDown
        expr: skerry_proxy_servers_down > 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "The proxy {{ $labels.instance }} has ejected a server. Its status page says which."

  - name: skerry-disks
    rules:
      - alert: SkerryDiskErrors
        expr: increase(skerry_filed_errors_total[5m]) > 0 or increase(skerry_cached_extstore_failed_writes_total[5m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "The disk of {{ $labels.instance }} is full or failing."
      - alert: SkerryDamagedItems
        expr: increase(skerry_filed_damaged_records_total[1h]) > 0 or increase(skerry_cached_badcrc_from_extstore_total[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has dropped items that were damaged on its disk."
      - alert: SkerryFlashStalled
        expr: skerry_cached_extstore_stalled == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The flash tier's disk on {{ $labels.instance }} does not answer."
      - alert: SkerryStoreEvicting
        expr: increase(skerry_filed_evicted_items_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "The store of {{ $labels.instance }} has reached --backing-size, and evicts live items."
