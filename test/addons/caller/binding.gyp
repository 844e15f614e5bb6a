{ "targets": [{ "target_name": "caller", "sources": ["caller.c"], "cflags": ["-Wall", "-Wextra", "-Werror"] }] }
