{
  "variables": {
    "werror%": "<!(node -p \"process.env.STACKFUL_WERROR || 0\")"
  },
  "targets": [
    {
      "target_name": "stackful",
      "sources": ["<!@(node -p \"Object.values(require('./native/sources.json')).flat().join(' ')\")"],
      "include_dirs": ["<!(node -p \"require('node-addon-api').include_dir\")"],
      "defines": ["NAPI_VERSION=8", "NAPI_DISABLE_CPP_EXCEPTIONS", "NODE_API_SWALLOW_UNTHROWABLE_EXCEPTIONS"],
      "cflags": ["-O2", "-fPIC", "-Wall", "-Wextra", "-fvisibility=hidden"],
      "cflags!": ["-O3", "-fno-omit-frame-pointer"],
      "xcode_settings": {
        "CLANG_CXX_LANGUAGE_STANDARD": "c++17",
        "GCC_SYMBOLS_PRIVATE_EXTERN": "YES",
        "MACOSX_DEPLOYMENT_TARGET": "11.0"
      },
      "conditions": [["werror==1", { "cflags": ["-Werror"] }]]
    }
  ]
}
