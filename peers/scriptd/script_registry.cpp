#include "peers/scriptd/script_registry.hpp"

#include <fmt/core.h>

#include "peers/scriptd/errors.hpp"
#include "xseg/limits.hpp"
#include "xseg/log.hpp"
#include "xseg/os/error.hpp"

namespace scriptd {

void Call::read_arguments(std::string_view text) {
  const std::string_view type_and_method = text.substr(0, method_end);
  text.remove_prefix(std::min(method_end + 1, text.size()));
  const auto fail = [&](std::string_view cause) {
    error = errors::text(errors::kArgument, fmt::format("{}: {}", type_and_method, cause));
  };
  if (method->has_object()) {
    const std::string_view name = take_part(text);
    item.append(type_and_method.substr(0, type_end)).push_back('$');
    item.append(name);
    if (item.size() > xseg::limits::kKeyBytes) return fail("name is too long");
    if (name.empty()) return fail("name is missing");
  }
  if (const std::string cause = method->signature.read(text, arguments); !cause.empty())
    fail(cause);
}

std::vector<std::string> ScriptRegistry::Entry::prefixes() const {
  std::vector<std::string> all;
  if (for_calls) all = {name + ':', name + '$'};
  if (for_hooks) {
    for (const Hook& hook : for_hooks->hooks()) all.push_back(hook.prefix);
  }
  return all;
}

// ScriptLoader has loaded the text once already, so this fails only if the script is not
// deterministic.
std::optional<ScriptRegistry::Entry> ScriptRegistry::load(
    const std::string& name, const std::shared_ptr<const std::string>& text, const Budget& budget) {
  try {
    Entry entry{name, text};
    auto script = std::make_shared<Script>(name, *text, budget);
    if (script->is_a_type()) entry.for_calls = script;
    if (!script->hooks().empty()) {
      entry.for_hooks = entry.for_calls ? std::make_shared<Script>(name, *text, budget) : script;
      entry.for_hooks->strand().serves_hooks = true;
    }
    return entry;
  } catch (const xseg::Error& error) {
    xseg::log(xseg::Level::kWarning, std::string("not loaded: ") + error.what());
    return std::nullopt;
  }
}

void ScriptRegistry::update(std::vector<Entry> changes) {
  for (Entry& change : changes) {
    if (auto old = entries_.extract(change.name)) retire(old.mapped());
    if (change.text) entries_.emplace(std::string(change.name), std::move(change));
  }
  index();
}

void ScriptRegistry::renew(Entry fresh) {
  const auto old = entries_.find(fresh.name);
  if (old == entries_.end() || old->second.text != fresh.text) return retire(fresh);
  update({std::move(fresh)});
}

std::vector<std::shared_ptr<Script>> ScriptRegistry::take_unused() {
  std::vector<std::shared_ptr<Script>> unused;
  for (std::shared_ptr<Script>& script : retired_) {
    if (script.use_count() == 1) unused.push_back(std::move(script));
  }
  std::erase(retired_, nullptr);
  return unused;
}

bool ScriptRegistry::find_method(std::string_view text, Call& call) const {
  const Entry* const entry = type_before(':', text);
  if (entry == nullptr) return false;
  call.type_end = entry->name.size();
  text.remove_prefix(call.type_end + 1);
  const std::string_view name = take_part(text);
  call.method_end = call.type_end + 1 + name.size();
  call.method = entry->for_calls->method(name);
  if (call.method == nullptr) return false;
  call.script = entry->for_calls;
  return true;
}

bool ScriptRegistry::is_hooked(std::string_view key) const {
  return std::ranges::any_of(
      *hooks_, [key](const HookEntry& each) { return key.starts_with(each.hook->prefix); });
}

const ScriptRegistry::Entry* ScriptRegistry::type_before(char mark, std::string_view key) const {
  const size_t end = key.substr(0, kLongestTypeName + 1).find(mark);
  if (end == std::string_view::npos) return nullptr;
  const auto found = types_.find(key.substr(0, end));
  return found != types_.end() ? found->second : nullptr;
}

void ScriptRegistry::retire(Entry& entry) {
  if (entry.for_calls) retired_.push_back(std::move(entry.for_calls));
  if (entry.for_hooks) retired_.push_back(std::move(entry.for_hooks));
}

void ScriptRegistry::index() {
  Hooks hooks;
  first_bytes_.reset();
  types_.clear();
  for (const auto& [name, entry] : entries_) {
    for (const std::string& prefix : entry.prefixes())
      prefix.empty() ? first_bytes_.set() : first_bytes_.set(static_cast<uint8_t>(prefix.front()));
    if (entry.for_calls) types_.emplace(name, &entry);
    if (!entry.for_hooks) continue;
    for (const Hook& hook : entry.for_hooks->hooks()) hooks.push_back({entry.for_hooks, &hook});
  }
  std::ranges::stable_sort(hooks, {},
                           [](const HookEntry& each) { return each.hook->prefix.size(); });
  hooks_ = std::make_shared<const Hooks>(std::move(hooks));
}

}  // namespace scriptd
