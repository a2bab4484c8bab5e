#pragma once

#include <chrono>
#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "xseg/limits.hpp"

namespace xseg {

// The values that a setting accepts. Manifests make one with the helpers in `types`, below.
struct ValueType {
  // The order matters: those before kNumber need no value, and those from kText on are free text.
  enum class Kind : uint8_t {
    kSwitch,
    kCount,           // A switch that may be repeated, as in -vv.
    kSwitchOrChoice,  // Given with no value, it is "true".
    kAnything,        // With any value, or with none.
    kNumber,
    kPort,  // A number, or -1 for any free port.
    kSize,
    kPowerOfTwo,  // A size.
    kMebibytes,
    kDuration,
    kOctal,
    kCharacter,
    kChoice,
    kText,
    kSecretFile,  // A path. `skerry` opens the file before it gives up root, and passes it on.
    kList,        // Entries are separated by commas, and the flag may be repeated.
    kRepeated,    // The flag may be repeated, and a comma is an ordinary character.
  };

  bool needs_value() const { return kind > Kind::kAnything; }
  bool is_list() const { return kind == Kind::kList || kind == Kind::kRepeated; }
  // Returns the value in its normal form, such as "1024" for "1k". Throws UsageError, which calls
  // the setting `name`.
  std::string parse(std::string_view name, std::string_view value) const;
  // The words of a choice, without their other spellings.
  std::vector<std::string> words() const;
  // For help: "1 to 64", "auto or threads", or nothing if the type has no range.
  std::string range_text() const;

  Kind kind;
  std::string_view placeholder{};  // Stands for the value in help, such as "FILE".
  uint64_t least = 0;              // For a duration, both are in milliseconds.
  uint64_t most = 0;
  std::vector<std::string_view> choices{};  // Words, and then other spellings as "spelling=word".
};

// A manifest opens this namespace with a using-directive.
namespace types {

using namespace std::chrono_literals;
using Kind = ValueType::Kind;

// In place of a default: the program does not start without this setting.
constexpr std::string_view kRequired = "(required)";

inline const ValueType kSwitch{Kind::kSwitch};
inline const ValueType kCharacter{Kind::kCharacter, "CHAR"};
inline const ValueType kFile{Kind::kText, "FILE"};
inline const ValueType kSecretFile{Kind::kSecretFile, "FILE"};

inline ValueType number(uint64_t least, uint64_t most) { return {Kind::kNumber, "N", least, most}; }
inline ValueType byte_size(uint64_t least, uint64_t most, Kind kind = Kind::kSize) {
  return {kind, "SIZE", least, most};
}
inline ValueType mebibytes(uint64_t least, uint64_t most) {
  return {Kind::kMebibytes, "MIB", least, most};
}
inline ValueType duration(std::chrono::milliseconds least,
                          std::chrono::milliseconds most = limits::kLongestTimeout) {
  return {Kind::kDuration, "TIME", static_cast<uint64_t>(least.count()),
          static_cast<uint64_t>(most.count())};
}
inline ValueType choice(std::vector<std::string_view> words) {
  return {Kind::kChoice, "WORD", 0, 0, std::move(words)};
}
inline ValueType text(std::string_view placeholder) { return {Kind::kText, placeholder}; }
inline ValueType comma_list(std::string_view placeholder) { return {Kind::kList, placeholder}; }
inline ValueType repeated(std::string_view placeholder) { return {Kind::kRepeated, placeholder}; }

}  // namespace types
}  // namespace xseg
