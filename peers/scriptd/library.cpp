#include "peers/scriptd/library.hpp"

#include <fmt/core.h>

#include "peers/scriptd/errors.hpp"
#include "xseg/log.hpp"

namespace scriptd {

void Library::update(const Texts& texts) {
  std::erase_if(entries_, [&](const auto& entry) { return !texts.contains(entry.first); });
  for (const auto& [name, text] : texts) {
    if (const auto old = entries_.find(name); old == entries_.end() || old->second.text != text)
      load(name, text);
  }
  index();
}

void Library::renew_bloated() {
  for (auto& [name, entry] : entries_) {
    if (!entry.script->is_bloated()) continue;
    xseg::log(xseg::Level::kWarning, name + ".lua keeps too much memory, so it is loaded afresh");
    load(name, entry.text);
    index();
  }
}

bool Library::read_call(std::string_view text, Call& call) const {
  const Entry* const entry = type_before(':', text);
  if (entry == nullptr) return false;
  const std::string_view type = take_part(text);
  const std::string_view method = take_part(text);
  call.method = entry->script->method(method);
  if (call.method == nullptr) return false;
  call.script = entry->script;
  std::string flaw;
  if (call.method->has_object()) {
    const std::string_view name = take_part(text);
    call.item.append(type).append(1, '$').append(name);
    if (name.empty()) flaw = "name is missing";
    if (call.item.size() > xseg::limits::kKeyBytes) flaw = "name is too long";
  }
  if (flaw.empty()) flaw = call.method->signature.read(text, call.arguments);
  if (!flaw.empty())
    call.error = errors::text(errors::kArgument, fmt::format("{}:{}: {}", type, method, flaw));
  return true;
}

bool Library::is_hooked(std::string_view key) const {
  return std::ranges::any_of(
      *hooks_, [key](const Hooked& hooked) { return key.starts_with(hooked.hook->prefix); });
}

const Library::Entry* Library::type_before(char mark, std::string_view key) const {
  const size_t end = key.substr(0, kLongestTypeName + 1).find(mark);
  if (end == std::string_view::npos) return nullptr;
  const auto found = entries_.find(key.substr(0, end));
  return found != entries_.end() && found->second.script->is_a_type() ? &found->second : nullptr;
}

// It has passed a trial, so it fails here only if it does something else each time.
void Library::load(const std::string& name, const std::string& text) {
  try {
    Entry entry{text, std::make_shared<Script>(name, text, budget_)};
    entries_[name] = std::move(entry);
  } catch (const xseg::Error& error) {
    xseg::log(xseg::Level::kWarning, std::string("not loaded: ") + error.what());
  }
}

void Library::index() {
  Hooks hooks;
  first_bytes_.reset();
  const auto note = [this](std::string_view prefix) {
    if (prefix.empty()) {
      first_bytes_.set();
    } else {
      first_bytes_.set(static_cast<uint8_t>(prefix.front()));
    }
  };
  for (const auto& [name, entry] : entries_) {
    if (entry.script->is_a_type()) note(name);
    for (const Hook& hook : entry.script->hooks()) {
      note(hook.prefix);
      hooks.push_back({entry.script, &hook});
    }
  }
  std::ranges::stable_sort(hooks, {}, [](const Hooked& each) { return each.hook->prefix.size(); });
  hooks_ = std::make_shared<const Hooks>(std::move(hooks));
}

}  // namespace scriptd
