// Every file that an operator writes. Each must be read, or refused with an xseg::Error.

#include "peers/frontend/accounts/passwords.hpp"
#include "peers/frontend/accounts/rights_file.hpp"
#include "tools/skerry/config/config_file.hpp"
#include "xseg/os/error.hpp"

// NOLINTNEXTLINE(readability-identifier-naming): libFuzzer's name.
extern "C" int LLVMFuzzerTestOneInput(const char* data, size_t size) {
  const std::string_view text(data, size);
  try {
    skerry::parse_config(text, "fuzz").flags();
  } catch (const xseg::Error&) {
  }
  try {
    if (frontend::Passwords(text, "fuzz", frontend::Passwords::Format::kSaslDatabase)
            .accepts("", ""))
      std::abort();
  } catch (const xseg::Error&) {
  }
  try {
    frontend::RightsFile::parse(text, "fuzz",
                                [](std::string_view user) { return std::string(user); });
  } catch (const xseg::Error&) {
  }
  return 0;
}
