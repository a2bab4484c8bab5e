#include "peers/scriptd/script_loader.hpp"

#include <filesystem>
#include <set>

#include <fmt/core.h>

#include "peers/scriptd/lua/script.hpp"
#include "xseg/os/error.hpp"
#include "xseg/os/text_file.hpp"

namespace scriptd {

constexpr std::string_view kExtension = ".lua";

void ScriptLoader::load() {
  Texts own;
  for (const std::string& name : names_in_folder())
    const Script trial(name, own[name] = read(name), budget_);
  activate(std::move(own));
}

std::vector<std::string> ScriptLoader::reload() try {
  const std::vector<std::string> names = names_in_folder();
  Texts own = own_;
  std::vector<std::string> messages;
  std::erase_if(own, [&](const auto& script) {
    const bool is_gone = !std::ranges::binary_search(names, script.first);
    if (is_gone) messages.push_back(script.first + ".lua is gone, and was unloaded");
    return is_gone;
  });
  for (const std::string& name : names) {
    try {
      std::string text = read(name);
      if (own.contains(name) && own[name] == text) continue;
      const Script trial(name, text, budget_);
      own[name] = std::move(text);
      messages.push_back(name + ".lua was loaded");
    } catch (const xseg::Error& error) {
      messages.push_back(std::string("not reloaded: ") + error.what());
    }
  }
  activate(std::move(own));
  return messages;
} catch (const xseg::Error& error) {
  return {std::string("not reloaded: ") + error.what()};
}

void ScriptLoader::save_to(const xseg::Directory& directory, const std::string& file) const {
  Document document;
  for (const auto& [name, text] : own_) document.put(name, text);
  directory.replace_file(file, document.to_bytes());
}

void ScriptLoader::restore_from(const xseg::Directory& directory, const std::string& file) {
  const std::string bytes = xseg::read_file(directory.open_file(file).get(), directory.path(file),
                                            2 * kMaxScripts * kLargestScript);
  Document document;
  if (document.open(bytes) != Document::Error::kNone) return load();
  Texts own;
  for (auto field = document.after({}); field; field = document.after(field->name))
    own.emplace(field->name, field->value);
  activate(std::move(own));
}

std::vector<std::string> ScriptLoader::prefixes() const {
  std::set<std::string> all;
  for (const auto& [name, of_script] : prefixes_) all.insert(of_script.begin(), of_script.end());
  return {all.begin(), all.end()};
}

std::vector<ScriptRegistry::Entry> ScriptLoader::take_changes(unsigned thread) {
  const std::lock_guard lock(mutex_);
  return std::exchange(changes_[thread], {});
}

// Returns the names sorted. Hidden files are skipped, since editors leave them behind.
std::vector<std::string> ScriptLoader::names_in_folder() const {
  std::vector<std::string> names;
  if (folder_.empty()) return names;
  std::error_code error;
  for (std::filesystem::directory_iterator entry(folder_, error); !error && entry != end(entry);
       entry.increment(error)) {
    const std::string file = entry->path().filename();
    if (file.ends_with(kExtension) && !file.starts_with('.'))
      names.push_back(file.substr(0, file.size() - kExtension.size()));
  }
  if (error) {
    throw xseg::Error(
        fmt::format("cannot read --lua-dir {}: {}", xseg::quoted(folder_), error.message()));
  }
  if (names.size() > kMaxScripts) {
    throw xseg::Error(
        fmt::format("--lua-dir has {} scripts, and the most is {}", names.size(), kMaxScripts));
  }
  std::ranges::sort(names);
  return names;
}

std::string ScriptLoader::read(const std::string& name) const {
  const auto is_allowed = [](unsigned char c) {
    return std::isalnum(c) != 0 || c == '_' || c == '-';
  };
  if (name.size() > kLongestTypeName || !std::ranges::all_of(name, is_allowed)) {
    throw xseg::Error(fmt::format("{} cannot name a type. Use up to {} letters, digits, _ and -.",
                                  xseg::quoted(name + ".lua"), kLongestTypeName));
  }
  const std::string path = fmt::format("{}/{}{}", folder_, name, kExtension);
  if (std::error_code error; !std::filesystem::is_regular_file(path, error))
    throw xseg::Error(xseg::quoted(path) + " is not a file");
  const std::string saved = xseg::read_file(xseg::open_to_read(path).get(), path, kLargestScript);
  if (saved.starts_with(LUA_SIGNATURE))
    throw xseg::Error(xseg::quoted(path) + " is bytecode. Only source is loaded.");
  std::string text;
  for (const std::string_view line : xseg::lines_of(saved, path)) text.append(line) += '\n';
  return text;
}

void ScriptLoader::activate(Texts own) {
  own_ = own;
  const Texts built_in{
#include "built_in_types.inc"
  };
  for (const auto& [file, text] : built_in) own.try_emplace(file.substr(0, file.rfind('.')), text);
  const Texts old = std::exchange(active_, std::move(own));
  std::vector<std::vector<ScriptRegistry::Entry>> changes(changes_.size());
  for (const auto& [name, text] : old) {
    if (active_.contains(name)) continue;
    prefixes_.erase(name);
    for (std::vector<ScriptRegistry::Entry>& of_thread : changes) of_thread.push_back({name});
  }
  for (const auto& [name, text] : active_) {
    if (const auto before = old.find(name); before != old.end() && before->second == text) continue;
    const std::vector<std::string> old_prefixes = std::exchange(prefixes_[name], {});
    const auto shared_text = std::make_shared<const std::string>(text);
    for (std::vector<ScriptRegistry::Entry>& of_thread : changes) {
      std::optional<ScriptRegistry::Entry> entry = ScriptRegistry::load(name, shared_text, budget_);
      // A thread whose load fails keeps the old version.
      std::ranges::copy(entry ? entry->prefixes() : old_prefixes,
                        std::back_inserter(prefixes_[name]));
      if (entry) of_thread.push_back(std::move(*entry));
    }
  }
  const std::lock_guard lock(mutex_);
  for (size_t thread = 0; thread < changes.size(); ++thread)
    std::ranges::move(changes[thread], std::back_inserter(changes_[thread]));
  ++version_;
}

}  // namespace scriptd
