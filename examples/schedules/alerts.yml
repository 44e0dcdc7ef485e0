# Prometheus's rules for the metrics of `inkbeam status --prometheus`. See docs/watching.md.
groups:
  - name: inkbeam
    rules:
      - alert: InkbeamNightMissed
        expr: time() - inkbeam_last_success_timestamp_seconds > 36 * 3600
        annotations:
          summary: "No run on {{ $labels.output }} has finished for 36 hours."
      - alert: InkbeamRunStandsStill
        expr: >
          inkbeam_run_state{state="running"} == 1
          unless ignoring (state) changes(inkbeam_run_pages[30m]) > 0
        for: 30m
        annotations:
          summary: "The run on {{ $labels.output }} has read no page for half an hour or more."
      - alert: InkbeamCollectionReadsBadly
        expr: inkbeam_group_doubtful_ratio > 0.5 and inkbeam_group_pages >= 50
        annotations:
          summary: "Most pages of {{ $labels.group }} are doubtful; see `inkbeam adapt`."
      - alert: InkbeamStatusStale
        expr: time() - node_textfile_mtime_seconds{file=~".*inkbeam.prom"} > 3600
        annotations:
          summary: "`inkbeam status` has not succeeded for an hour; a table may have lost a file."
