#include "peers/scriptd/scriptd.hpp"

#include "peers/scriptd/batch.hpp"
#include "peers/scriptd/commands.hpp"
#include "peers/scriptd/errors.hpp"
#include "xseg/log.hpp"

namespace scriptd {

void Scriptd::on_start() {
  context_.emplace(loop(), budget_, [this] { placement_.place(thread_); });
  update_scripts();
}

void Scriptd::on_requests(std::span<xseg::Request> requests) {
  update_scripts();
  for (xseg::Request& request : requests) {
    const bool may_wait = may_involve_scripts(request) || !context_->connections.empty() ||
                          context_->replies.has_tickets();
    // A request from another node of a ring has passed that node's scripts already.
    if (may_wait && !request.is_unchecked()) {
      take(std::move(request));
    } else {
      forward(std::move(request));
    }
  }
}

bool Scriptd::on_turn() {
  start_queues();
  context_->steps->on_turn();
  loop().scheduler().run();
  start_queues();
  context_->defer_waiting_calls();
  return context_->steps->needs_round();
}

void Scriptd::start_queues() {
  while (!context_->new_queues.empty()) {
    starting_.swap(context_->new_queues);
    for (const uint64_t id : starting_) loop().spawn(serve_queue(*context_, id));
    starting_.clear();
    loop().scheduler().run();
  }
}

void Scriptd::on_tick() {
  context_->replies.on_tick();
  update_scripts();
  if (!is_cleaning_up_) loop().spawn(clean_up_scripts());
}

Xjob<> Scriptd::clean_up_scripts() {
  is_cleaning_up_ = true;
  Strand strand;
  std::vector<std::shared_ptr<Script>> unused = context_->scripts.take_unused();
  if (!unused.empty()) co_await context_->steps->run(strand, [&](int64_t) { unused.clear(); });
  // This is a copy, since a reload may change the registry while the job waits.
  const ScriptRegistry::Entries entries = context_->scripts.entries();
  for (const auto& named : entries) {
    const ScriptRegistry::Entry& entry = named.second;
    const std::array copies{entry.for_calls.get(), entry.for_hooks.get()};
    for (Script* const script : copies) {
      if (script == nullptr ||
          (!script->strand().is_running() && !script->may_be_over_memory_limit()))
        continue;
      bool is_over_memory_limit = false;
      co_await context_->steps->run(script->strand(), [&](int64_t) {
        is_over_memory_limit = script->is_over_memory_limit();
      });
      if (!is_over_memory_limit) continue;
      xseg::log(xseg::Level::kWarning,
                entry.name + ".lua keeps too much memory, so it is loaded afresh");
      std::optional<ScriptRegistry::Entry> fresh;
      const auto load = [&](int64_t) {
        fresh = ScriptRegistry::load(entry.name, entry.text, budget_);
      };
      co_await context_->steps->run(strand, load);
      if (fresh) context_->scripts.renew(std::move(*fresh));
    }
  }
  is_cleaning_up_ = false;
}

void Scriptd::update_scripts() {
  const uint64_t version = loader_.version();
  if (std::exchange(version_, version) != version)
    context_->scripts.update(loader_.take_changes(thread_));
}

bool Scriptd::may_involve_scripts(const xseg::Request& request) const {
  if (request.is_on_item()) return context_->scripts.may_involve_scripts(request.key());
  return is_flush(request.op());
}

void Scriptd::take(xseg::Request request) {
  ReplyTable& replies = context_->replies;
  if ((may_involve_scripts(request) || replies.has_ticket_of(request)) && replies.redeem(request))
    return;
  Connection* const connection = context_->connections.find(request);
  if (connection != nullptr && connection->is_blocked)
    return connection->waiting.push_back(std::move(request));
  Tasks exclusive = dispatch(std::move(request), connection);
  if (!exclusive.empty()) loop().spawn(run_exclusively(std::move(exclusive)));
}

Tasks Scriptd::dispatch(xseg::Request request, const Connection* connection) {
  const bool follows_calls =
      connection != nullptr && connection->calls != 0 && loop().endpoint().stays_on_host();
  const ScriptRegistry& scripts = context_->scripts;
  const std::string_view key = request.key();
  const bool has_item = request.is_on_item();
  Call call;
  const bool names_call = has_item && scripts.find_method(key, call);
  const bool is_ordinary = has_item
                               ? !names_call && !scripts.is_object(key) && !scripts.is_hooked(key)
                               : !is_flush(request.op());
  if (is_ordinary && !(follows_calls && has_item)) {
    forward(std::move(request));
    return {};
  }
  // To forward a newer program's op or option would bypass the key's scripts.
  if (!is_ordinary && !request.is_plain_get() && !request.command().is_supported()) {
    respond(std::move(request), xseg::Status::kUnsupported);
    return {};
  }
  Tasks fresh(1);
  Task& task = fresh.front();
  task.request.emplace(std::move(request));
  task.is_ordinary = is_ordinary;
  if (!is_ordinary) task.rights = context_->rights.rights_of(*task.request, loop().endpoint());
  if (!names_call) return fresh;
  const xseg::Command command = task.request->command();
  // Only a plain read makes the call.
  if (!returns_value(command.op) || command.has(xseg::kCreate) || command.has(xseg::kNotARead))
    return fresh;
  task.shows_value = !command.has(xseg::kNoValue);
  task.call = std::move(call);
  task.call.read_arguments({task.key.data(), key.copy(task.key.data(), task.key.size())});
  if (task.call.method->uses_others ||
      (follows_calls && context_->queue_for(task.call) != connection->queue)) {
    return fresh;
  }
  start_call(fresh);
  return {};
}

void Scriptd::start_call(Tasks& fresh) {
  Task& task = fresh.front();
  // The peers on the other side of a link assume that a get is safe to repeat, and a call is not.
  if ((loop().endpoint().originator_of(*task.request).profile.traits & xseg::kLeavesHost) != 0) {
    task.call.error =
        errors::text(errors::kSetUp, "a call cannot cross a link. Plug scriptd in before it.");
  }
  task.connection = &context_->connections.of(*task.request);
  ++task.connection->calls;
  context_->enqueue(fresh);
}

Xjob<> Scriptd::run_exclusively(Tasks exclusive) {
  Connection& connection = context_->connections.of(*exclusive.front().request);
  connection.is_blocked = true;
  while (!exclusive.empty()) {
    co_await connection.calls_have_ended();
    Task& task = exclusive.front();
    if (task.is_call()) {
      const bool uses_others = task.call.method->uses_others;
      start_call(exclusive);
      if (uses_others) co_await connection.calls_have_ended();
    } else if (task.is_ordinary) {
      forward(std::move(*task.request));
    } else {
      co_await serve_command(*context_, task);
    }
    for (exclusive.clear(); exclusive.empty() && !connection.waiting.empty();) {
      exclusive = dispatch(std::move(connection.waiting.front()), &connection);
      connection.waiting.pop_front();
    }
  }
  context_->connections.unblock(connection);
}

}  // namespace scriptd
