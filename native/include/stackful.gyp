# The C library, for another addon's binding.gyp to depend on.
{
  "variables": {
    # address, thread or valgrind. It applies to the targets that depend on this one too.
    "stackful_tool%": "none"
  },
  "targets": [
    {
      "target_name": "stackful_c",
      "type": "static_library",
      "sources": ["<!@(node -p \"require('../sources.json').portable.join(' ').replaceAll('native/', '../')\")"],
      "win_delay_load_hook": "false",
      "cflags": ["-fPIC"],
      "direct_dependent_settings": { "include_dirs": ["."] },
      "conditions": [
        ["stackful_tool=='valgrind'", {
          "defines": ["STACKFUL_VALGRIND"],
          "direct_dependent_settings": { "defines": ["STACKFUL_VALGRIND"] }
        }],
        ["stackful_tool in ('address', 'thread')", {
          "cflags": ["-fsanitize=<(stackful_tool)"],
          "xcode_settings": { "OTHER_CFLAGS": ["-fsanitize=<(stackful_tool)"] },
          "direct_dependent_settings": {
            "cflags": ["-fsanitize=<(stackful_tool)"],
            "xcode_settings": { "OTHER_CFLAGS": ["-fsanitize=<(stackful_tool)"] }
          },
          "link_settings": {
            "ldflags": ["-fsanitize=<(stackful_tool)"],
            "xcode_settings": { "OTHER_LDFLAGS": ["-fsanitize=<(stackful_tool)"] }
          }
        }]
      ]
    }
  ]
}
