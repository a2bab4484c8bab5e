#include "peers/scriptd/commands.hpp"

#include <fmt/core.h>

#include "peers/common/items/errors.hpp"
#include "peers/scriptd/item_access.hpp"
#include "xseg/log.hpp"

namespace scriptd {
namespace {

constexpr xseg::Seconds kSecondsBetweenWarnings = 60;

// Returns the error line for a command that must not reach the item under a call's key, and
// otherwise an empty line. It is a SERVER_ERROR because, after a CLIENT_ERROR, a proxy or an import
// could not trust the replies that follow.
std::string_view refusal_for(const ScriptRegistry& scripts, const xseg::Command& command) {
  const bool stores = stores_value(command.op) || command.op == xseg::Op::kIncrement ||
                      command.op == xseg::Op::kDecrement || command.has(xseg::kCreate);
  // Tools that copy items read them this way. They must neither make a call nor copy its answer.
  const bool peeks = command.has(xseg::kNotARead) && command.has(xseg::kCompete);
  if (!is_on_item(command.op) || !(stores || peeks) || !scripts.names_call(command.key)) return {};
  static const std::string for_store = fmt::format(
      "{} (Type:method:...), so a get would never return what is stored. Use another key.",
      items::kKeyNamesACall);
  static const std::string for_peek = fmt::format(
      "{} (Type:method:...), which is not an item. To make the call, leave out the flag u.",
      items::kKeyNamesACall);
  return stores ? for_store : for_peek;
}

// Runs the matching hooks on a command. The task's outcome is a success unless a hook refuses or
// fails.
Xjob<> run_hooks(ThreadContext& context, Task& task, HookedCommand& hooked) {
  const std::shared_ptr<const ScriptRegistry::Hooks> hooks = context.scripts.hooks();
  const bool flushes = is_flush(hooked.command.op);
  const std::string_view flushed =
      hooked.command.op == xseg::Op::kFlushPrefix ? hooked.command.key : "";
  std::vector<size_t> seen;
  task.outcome.has_succeeded = true;
  for (size_t index = 0; index < hooks->size() && task.outcome.has_succeeded;) {
    const ScriptRegistry::HookEntry& entry = (*hooks)[index++];
    const std::string_view prefix = entry.hook->prefix;
    // A hook sees a flush as one of the keys that both prefixes cover.
    if (flushes) hooked.command.key = prefix.starts_with(flushed) ? prefix : flushed;
    const bool matches = hooked.command.key.starts_with(prefix);
    if (!matches || std::ranges::count(seen, index) != 0) continue;
    if (seen.empty()) context.count(Counter("hooked"));
    // The hook may change the key, so the search starts again after it.
    seen.push_back(std::exchange(index, 0));
    Script& script = *entry.script;
    std::optional<Execution> exec;
    co_await context.steps->run(script.strand(), [&](int64_t now_ns) {
      exec.emplace(script.interpreter(), context.budget,
                   Scope{now_ns, true, true, nullptr, &hooked});
      Script::start(*exec, *entry.hook);
    });
    co_await run_to_end(context, task, script.strand(), *exec);
    if (task.outcome.has_succeeded || task.outcome.status != xseg::Status::kOk) continue;
    const bool is_refusal = exec->state() == Execution::State::kRefused;
    // The script's text becomes a line of the protocol, so it must have no control character.
    std::string line = (is_refusal ? "CLIENT_ERROR " : "SERVER_ERROR ") + task.outcome.text;
    const auto is_control = [](unsigned char c) { return c < ' ' || c == 0x7f; };
    std::ranges::replace_if(line, is_control, ' ');
    task.outcome = {.status = xseg::Status::kServerError, .text = std::move(line)};
  }
  if (flushes) hooked.command.key = flushed;
}

// Sends the command as this peer's own request, applies the hooks' writes, and answers the client.
Xjob<> send_as_own(ThreadContext& context, Task& task, xseg::Command command) {
  if (command.writes() || command.has(xseg::kCompete)) task.commit();
  xseg::Result result = co_await context.ask(command);
  std::string value;
  const bool is_a_miss = result.status == xseg::Status::kNotFound && returns_value(command.op);
  if (!task.writes.empty() && (result.status == xseg::Status::kOk || is_a_miss)) {
    result.value = value = result.value;
    co_await apply_writes(context, task);
    if (!task.outcome.has_succeeded) result = {task.outcome.status};
  }
  context.replies.send(std::move(*task.request), result, task.is_committed);
}

// Answers a command whose key names a call with the error `line`. A refused set also deletes the
// key, as a set that is too large does. Otherwise an item from before the script was loaded would
// be readable again once the script is unloaded.
Xjob<> refuse_call_key(ThreadContext& context, Task& task, const xseg::Command& command,
                       std::string_view line) {
  context.count(Counter("refused"));
  if (command.op == xseg::Op::kSet) {
    const xseg::Command removal{.op = xseg::Op::kDelete, .key = command.key};
    co_await context.loop.calls().ask(removal);
  }
  // A client that sends `noreply` sees no error, so the log has one too.
  if (context.loop.now() >= context.next_refusal_warning) {
    context.next_refusal_warning = context.loop.now() + kSecondsBetweenWarnings;
    std::string_view key = command.key;
    const std::string_view type = take_part(key);
    xseg::log(xseg::Level::kWarning,
              fmt::format("refused a command whose key names the Lua call {}:{}. No item can be "
                          "stored under such a key.",
                          type, take_part(key)));
  }
  context.replies.send(std::move(*task.request), {xseg::Status::kServerError, line}, false);
}

}  // namespace

Xjob<> serve_command(ThreadContext& context, Task& task) {
  xseg::Request& request = *task.request;
  HookedCommand hooked{request.command(), context.loop.now()};
  xseg::Command& command = hooked.command;
  std::string_view refusal = refusal_for(context.scripts, command);
  if (refusal.empty()) {
    co_await run_hooks(context, task, hooked);
    // The frontend has checked the key that the client sent, but a hook may have changed it.
    if (hooked.is_changed && !task.may_access(command.key, command.writes()))
      task.outcome = {.status = xseg::Status::kDenied};
    if (!task.outcome.has_succeeded) {
      context.count(Counter("refused"));
      co_return context.replies.send(std::move(request), {task.outcome.status, task.outcome.text},
                                     false);
    }
    if (hooked.is_changed) refusal = refusal_for(context.scripts, command);
  }
  if (!refusal.empty()) co_return co_await refuse_call_key(context, task, command, refusal);

  const uint32_t options = context.options_for(command.key);
  // A forwarded read may be asked again, and its hooks would then run again. So a read whose hooks
  // have changed something is sent as this peer's own request.
  if (hooked.is_changed || !task.writes.empty() ||
      (task.is_committed && returns_value(command.op))) {
    command.options |= options;
    co_return co_await send_as_own(context, task, command);
  }
  request.add_option(static_cast<xseg::Option>(options));
  if (options == 0) co_return context.loop.endpoint().forward(std::move(request));
  co_await context.loop.calls().pass_on(request);
}

}  // namespace scriptd
