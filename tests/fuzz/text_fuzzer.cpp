#include "tests/fuzz/conversation.hpp"

// NOLINTNEXTLINE(readability-identifier-naming): libFuzzer's name.
extern "C" int LLVMFuzzerTestOneInput(const char* data, size_t size) {
  fuzz_conversation(net::Dialect::kAscii, {data, size});
  return 0;
}
