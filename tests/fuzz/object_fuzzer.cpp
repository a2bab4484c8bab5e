// What a client may put in the item of a Lua object.

#include <cassert>

#include <xxhash.h>

#include "peers/common/bytes/layout.hpp"
#include "peers/scriptd/lua/script.hpp"

namespace {

using scriptd::Document;

// A fuzzer could never guess the checksum. The first byte is the number of fields.
std::string with_a_header(std::string_view input) {
  const uint32_t count = input.empty() ? 0 : static_cast<uint8_t>(input.front());
  const std::string_view rest = input.substr(input.empty() ? 0 : 1);
  const uint64_t checksum = XXH3_64bits_withSeed(rest.data(), rest.size(), count);
  return std::string("SKO\1")
      .append(bytes::bytes_of(count))
      .append(bytes::bytes_of(checksum))
      .append(rest);
}

void decode_and_change(std::string_view stored) {
  static const scriptd::Budget budget{
      .instructions = 10'000'000, .memory = 32 << 20, .largest_value = 1 << 20};
  static scriptd::Script script("any", R"(return {shake = writes(function(self)
      local is_odd = false
      for name, value in pairs(self) do
        is_odd = not is_odd
        self[name] = is_odd and {value} or nil
      end
      self.a, self[1] = 1, 2
    end)})",
                                budget);
  scriptd::LuaObject object;
  if (object.document.open(stored) != Document::Error::kNone) return;
  scriptd::Execution exec(script.interpreter(), budget, {1, true, false, &object});
  script.start(exec, *script.method("shake"), {});
  while (exec.is_waiting()) exec.resume(1);
  assert(!exec.answer().starts_with("ERROR_BUDGET"));
  assert(Document().open(object.document.to_bytes()) == Document::Error::kNone);
}

}  // namespace

// NOLINTNEXTLINE(readability-identifier-naming): libFuzzer names it.
extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  const std::string_view input(reinterpret_cast<const char*>(data), size);
  decode_and_change(input);
  decode_and_change(with_a_header(input));
  // As the value of one field.
  Document document;
  document.put("\4a", input);
  decode_and_change(document.to_bytes());
  return 0;
}
