#include "tests/fuzz/conversation.hpp"

// NOLINTNEXTLINE(readability-identifier-naming): libFuzzer's name.
extern "C" int LLVMFuzzerTestOneInput(const char* data, size_t size) {
  // Each ";" starts a meta command, so little time goes to the classic ones.
  std::string bytes = "\1m";
  for (const char c : std::string_view(data, size)) bytes += c == ';' ? "\r\nm" : std::string(1, c);
  fuzz_conversation(net::Dialect::kAscii, bytes + "\r\n");
  return 0;
}
