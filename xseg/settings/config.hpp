#pragma once

#include <algorithm>
#include <chrono>
#include <functional>
#include <map>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "xseg/command_line.hpp"
#include "xseg/settings/manifest.hpp"

namespace xseg {

// The values of a manifest's settings. Each has been checked against its declaration, and one that
// was not given reads as its default. Copies share the manifest.
//
// A `name` that the manifest lacks is a bug, and throws std::logic_error. So read all settings at
// the start, where any run finds a misspelt one.
class Config {
 public:
  using Filter = std::function<bool(const Setting&)>;

  explicit Config(std::shared_ptr<const Manifest> manifest) : manifest_(std::move(manifest)) {}
  explicit Config(Manifest manifest) : Config(std::make_shared<Manifest>(std::move(manifest))) {}

  const Manifest& manifest() const { return *manifest_; }
  const Setting& declaration(std::string_view name) const;

  // Whether the setting is in effect: it was given, and is neither a switch that is turned off nor
  // an empty text, as from a shell variable that is not set.
  bool has(std::string_view name) const;
  // Returns whether the setting was given at all, even as off or empty.
  bool is_given(std::string_view name) const { return values_.contains(declaration(name).name); }

  // The readers below return the given value, or the default, or else an empty or zero result.
  std::vector<std::string> list(std::string_view name) const;
  std::string text(std::string_view name) const;
  std::chrono::microseconds duration(std::string_view name) const;
  template <typename Number = uint64_t>
  Number number(std::string_view name) const {
    const int base = declaration(name).type.kind == ValueType::Kind::kOctal ? 8 : 10;
    return static_cast<Number>(std::strtoull(text(name).c_str(), nullptr, base));
  }
  // The index of the chosen word, as an enum whose values are in the order of the words.
  template <typename Enum>
  Enum choice(std::string_view name) const {
    return static_cast<Enum>(read_choice(name, text(name), declaration(name).type.words()));
  }
  // The values of a repeated "KEY=VALUE". Throws UsageError for one with no "=".
  std::map<std::string, std::string> pairs(std::string_view name) const;

  // Parses a value and stores it. It replaces an earlier one, or is appended if the type is a list.
  // "true" raises a count by one. Throws UsageError, which calls the setting `shown`.
  void assign(const Setting& setting, std::string_view shown, std::string_view value);
  void set(std::string_view name, std::string_view value = "true") {
    assign(declaration(name), name, value);
  }
  void erase(std::string_view name) { values_.erase(declaration(name).name); }
  // Replaces the value of each setting in the manifest's groups that `wanted` accepts, or of all,
  // with the one that `source` has under skerry's name for it.
  void copy_from(const Config& source, const Filter& wanted = {});

  // Throws UsageError if a required setting is missing, or a `needs` or a `conflicts` is broken.
  void check() const;
  // The command line that gives these values, or those of the settings that `wanted` accepts.
  std::vector<std::string> flags(const Filter& wanted = {}) const;

 protected:
  std::map<std::string, std::vector<std::string>> values_;  // By the name as it is declared.

 private:
  bool has(const Setting& setting) const;
  void check_needs(const Setting& setting, const SettingNames& one_of) const;

  std::shared_ptr<const Manifest> manifest_;
};

}  // namespace xseg
