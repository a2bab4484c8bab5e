#include "peers/proxy/invalidator.hpp"

#include "peers/proxy/counters.hpp"

namespace proxy {

Invalidator::Invalidator(BackendSet& backends, ConnectionPool& pool, xseg::Loop& loop)
    : backends_(backends),
      pool_(pool),
      loop_(loop),
      invalidated_(backends.settings().record_bytes / 32 /
                   loop.binding().record().profile.threads) {}

std::optional<Leader> Invalidator::leader_of(const Holders& holders) const {
  const std::optional<BackendId> id = pool_.snapshot().leader(holders);
  return id ? std::optional(Leader{*id, pool_[*id].epoch}) : std::nullopt;
}

// The final check and the pending invalidations belong to one snapshot, under a lease. So no proxy
// reads a backend that was skipped, and none will until this one has sent its invalidations.
Xjob<bool> Invalidator::finish(const Task& task, Progress progress) {
  const Snapshot& snapshot = pool_.snapshot();
  for (;;) {
    co_await pool_.lease();
    if (!snapshot.routing || (snapshot.is_stuck && !pool_.has_lease())) co_return false;
    const Backends missing = missing_backends(task, progress);
    std::deque<std::pair<BackendId, Xjob<bool>>> deletes;
    for (const BackendId id : missing) {
      if (takes_writes(snapshot[id].health)) deletes.emplace_back(id, erase(task, id));
    }
    for (auto& [id, job] : deletes) {
      Xjob<bool> deleting = std::move(job);
      if (co_await deleting) progress.done.push_back(id);
    }
    if (!deletes.empty()) continue;

    const auto is_out = [&](BackendId id) { return snapshot[id].phase == Phase::kOut; };
    if (std::ranges::all_of(missing, is_out)) {
      for (const BackendId id : missing) invalidate_later(id, task);
      co_return true;
    }
    for (const BackendId id : missing) {
      if (!is_out(id) && !await_ejection(id)) co_return false;
    }
    const uint64_t version = snapshot.version;
    co_await pool_.until([&snapshot, version] { return snapshot.version != version; });
  }
}

Xjob<bool> Invalidator::finish_flush() {
  const Snapshot& snapshot = pool_.snapshot();
  for (;;) {
    co_await pool_.lease();
    if (snapshot.is_stuck && !pool_.has_lease()) co_return false;
    bool is_done = true;
    for (const BackendId id : snapshot.listed) {
      const BackendInfo& info = snapshot[id];
      if (!info.has_pending_flush || info.phase == Phase::kOut) continue;
      if (!takes_writes(info.health) && !await_ejection(id)) co_return false;
      is_done = false;
    }
    if (is_done) co_return true;
    const uint64_t version = snapshot.version;
    co_await pool_.until([&snapshot, version] { return snapshot.version != version; });
  }
}

// The backends that the write has yet to reach. Copies are made from the leader, so a key is
// deleted there first. If the key has got a leader that may have an older value, the deletes begin
// again.
Invalidator::Backends Invalidator::missing_backends(const Task& task, Progress& progress) const {
  const Routing& routing = *pool_.snapshot().routing;
  const Holders holders = routing.holders(task.command.key);
  const std::optional<Leader> leader = leader_of(holders);
  if (leader && leader != progress.leader && (progress.is_delete || !progress.has(leader->id)))
    progress = {.leader = leader, .is_delete = true};
  if (leader && !progress.has(leader->id)) return {leader->id};

  Backends missing;
  const auto add = [&](BackendId id) {
    if (!progress.has(id) && std::ranges::count(missing, id) == 0) missing.push_back(id);
  };
  std::ranges::for_each(holders, add);
  routing.for_each_former_holder(task.command.key, add);
  return missing;
}

// For a backend that this thread cannot write to, and that is not out. Returns whether it is worth
// waiting for that to change.
bool Invalidator::await_ejection(BackendId backend) {
  const BackendInfo& info = pool_[backend];
  if (info.phase <= Phase::kJoining) return !info.is_overdue;
  if (info.is_expected()) return true;
  if (pool_.snapshot().can_eject) backends_.ask_for_ejection(backend, info.epoch);
  return pool_.snapshot().can_eject;
}

Xjob<bool> Invalidator::erase(const Task& task, BackendId backend) {
  BackendCall call(pool_.connection(backend), {.op = xseg::Op::kDelete, .key = task.command.key});
  const xseg::Status status = (co_await call).status;
  if (status == xseg::Status::kOk || status == xseg::Status::kNotFound) {
    loop_.counters().add(Counter("copies"));
    co_return true;
  }
  if (!is_lost(status)) pool_.eject(backend, "it refused a delete");
  co_return false;
}

// Nothing is sent to a backend between two connections, so one entry is enough until the next.
void Invalidator::invalidate_later(BackendId backend, const Task& task) {
  if (!takes_writes(pool_[backend].health)) {
    const uint64_t tag = uint64_t{pool_.generation(backend)} << 16 | backend;
    if (invalidated_.has(task.hash, tag)) return;
    invalidated_.add(task.hash, tag);
  }
  backends_.with_record(
      [&](Record& record) { record.invalidations().add(backend, task.command.key); });
}

}  // namespace proxy
