{
  "targets": [{ "target_name": "probe", "sources": ["probe.c"], "cflags": ["-Wall", "-Wextra", "-Werror"] }]
}
