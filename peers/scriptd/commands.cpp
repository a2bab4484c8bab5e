#include "peers/scriptd/commands.hpp"

#include <fmt/core.h>

#include "peers/common/items/errors.hpp"
#include "peers/scriptd/errands.hpp"
#include "xseg/log.hpp"

namespace scriptd {
namespace {

constexpr xseg::Seconds kSecondsBetweenWarnings = 60;

// The place of the first that has yet to see the command.
std::optional<size_t> next_hook(const Library::Hooks& hooks, const std::vector<size_t>& passed,
                                const xseg::Command& command) {
  for (size_t place = 0; place < hooks.size(); ++place) {
    const bool fits =
        command.op == xseg::Op::kFlush || command.key.starts_with(hooks[place].hook->prefix);
    if (fits && std::ranges::count(passed, place) == 0) return place;
  }
  return std::nullopt;
}

// A script's words become a line of the protocol.
std::string error_line(std::string_view start, std::string_view words) {
  std::string line = std::string(start).append(words);
  std::ranges::replace_if(
      line, [](unsigned char c) { return c < ' ' || c == 0x7f; }, ' ');
  return line;
}

// The error line for a command that must not reach the item under a call's key. Otherwise empty.
// After a CLIENT_ERROR, a proxy or an import could not trust the replies that follow.
std::string_view refusal_for(const Library& library, const xseg::Command& command) {
  const bool stores = stores_value(command.op) || command.op == xseg::Op::kIncrement ||
                      command.op == xseg::Op::kDecrement || command.has(xseg::kCreate);
  // Tools that copy items read them this way. They must neither make a call nor copy its answer.
  const bool peeks = command.has(xseg::kNotARead) && command.has(xseg::kCompete);
  if (!is_on_item(command.op) || !(stores || peeks) || !library.names_call(command.key)) return {};
  static const std::string for_store = fmt::format(
      "{} (Type:method:...), so a get would never return what is stored. Use another key.",
      items::kKeyNamesACall);
  static const std::string for_peek = fmt::format(
      "{} (Type:method:...), which is not an item. To make the call, leave out the flag u.",
      items::kKeyNamesACall);
  return stores ? for_store : for_peek;
}

// The task has succeeded afterwards, unless a hook stops it.
Xjob<> run_hooks(Workshop& shop, Task& task, Proposal& proposal) {
  const std::shared_ptr<const Library::Hooks> hooks = shop.library.hooks();
  std::vector<size_t> passed;
  task.ending.has_succeeded = true;
  while (task.ending.has_succeeded) {
    const std::optional<size_t> place = next_hook(*hooks, passed, proposal.command);
    if (!place) break;
    if (passed.empty()) shop.count(Counter("hooked"));
    passed.push_back(*place);
    const Library::Hooked& hooked = (*hooks)[*place];
    if (proposal.command.op == xseg::Op::kFlush) proposal.command.key = hooked.hook->prefix;
    Script& script = *hooked.script;
    std::optional<Run> run;
    co_await shop.steps->run(script.strand(), [&](int64_t now_ns) {
      run.emplace(script.interpreter(), shop.budget, Scene{now_ns, true, true, nullptr, &proposal});
      Script::start(*run, *hooked.hook);
    });
    Xjob<> waiting = see_through(shop, task, script.strand(), *run);
    co_await waiting;
    if (task.ending.has_succeeded || task.ending.status != xseg::Status::kOk) continue;
    const bool is_refusal = run->state() == Run::State::kRefused;
    task.ending = {
        .status = xseg::Status::kServerError,
        .text = error_line(is_refusal ? "CLIENT_ERROR " : "SERVER_ERROR ", task.ending.text)};
  }
}

// Sends the command as this peer's own, and then makes the hooks' writes.
Xjob<> act_for(Workshop& shop, Task& task, xseg::Command command) {
  if (!has_key(command.op)) command.key = {};
  if (command.writes() || command.has(xseg::kCompete)) task.commit();
  Xjob<xseg::Result> asking = shop.ask(command);
  xseg::Result result = co_await asking;
  std::string value;
  const bool is_a_miss = result.status == xseg::Status::kNotFound && returns_value(command.op);
  if (!task.writes.empty() && (result.status == xseg::Status::kOk || is_a_miss)) {
    result.value = value = result.value;
    Xjob<> writing = make_writes(shop, task);
    co_await writing;
    if (!task.ending.has_succeeded) result = {task.ending.status};
  }
  shop.replies.send(std::move(*task.request), result, task.is_committed);
}

// An item from before the script was loaded would be read again if the script were unloaded. So a
// refused set deletes it, as a set that is too large does.
Xjob<> refuse_call_key(Workshop& shop, Task& task, const xseg::Command& command,
                       std::string_view line) {
  shop.count(Counter("refused"));
  if (command.op == xseg::Op::kSet) {
    const xseg::Command removal{.op = xseg::Op::kDelete, .key = command.key};
    co_await shop.loop.calls().ask(removal);
  }
  // A client that sends `noreply` gets no error.
  if (shop.loop.now() >= shop.next_refusal_warning) {
    shop.next_refusal_warning = shop.loop.now() + kSecondsBetweenWarnings;
    std::string_view key = command.key;
    const std::string_view type = take_part(key);
    xseg::log(xseg::Level::kWarning,
              fmt::format("refused a command whose key names the Lua call {}:{}. No item can be "
                          "stored under such a key.",
                          type, take_part(key)));
  }
  shop.replies.send(std::move(*task.request), {xseg::Status::kServerError, line}, false);
}

}  // namespace

Xjob<> serve_command(Workshop& shop, Task& task) {
  xseg::Request& request = *task.request;
  Proposal proposal{request.command(), shop.loop.now()};
  xseg::Command& command = proposal.command;
  std::string_view refusal = refusal_for(shop.library, command);
  if (refusal.empty()) {
    Xjob<> hooking = run_hooks(shop, task, proposal);
    co_await hooking;
    if (!task.ending.has_succeeded) {
      shop.count(Counter("refused"));
      co_return shop.replies.send(std::move(request), {task.ending.status, task.ending.text},
                                  false);
    }
    if (proposal.is_changed) refusal = refusal_for(shop.library, command);
  }
  if (!refusal.empty()) {
    Xjob<> refusing = refuse_call_key(shop, task, command, refusal);
    co_await refusing;
    co_return;
  }

  const uint32_t options = shop.options_for(command.key);
  // A read that is passed on may be asked again, and so go through its hooks again.
  if (proposal.is_changed || !task.writes.empty() ||
      (task.is_committed && returns_value(command.op))) {
    command.options |= options;
    Xjob<> acting = act_for(shop, task, command);
    co_await acting;
    co_return;
  }
  request.add_option(static_cast<xseg::Option>(options));
  if (options == 0) co_return shop.loop.endpoint().forward(std::move(request));
  co_await shop.loop.calls().pass_on(request);
}

}  // namespace scriptd
