{
  "targets": [
    {
      "target_name": "hanoi",
      "sources": ["hanoi.c"],
      "dependencies": ["<!(node -p \"require('stackful/include')\")/stackful.gyp:stackful_c"]
    }
  ]
}
