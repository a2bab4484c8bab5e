skerry_library(cli_tool
  COLD binary_server.cpp commands.cpp line_editor.cpp session.cpp text_server.cpp words.cpp
  PUBLIC tools_transfer common_terminal
  PRIVATE Boost::headers PkgConfig::EDIT)
skerry_program(skerry-cli cli_tool)
add_dependencies(skerry.bin skerry-cli.bin)
