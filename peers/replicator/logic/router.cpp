#include "peers/replicator/logic/router.hpp"

namespace replicator {
namespace {

bool keeps_order(const Job& job) { return !job.is_read() || !job.is_eventual; }

}  // namespace

void Router::take(Job& job) {
  job.sequence = ++sequence_;
  job.deadline = context_.now + context_.settings.patience;
  job.relayed_in = 0;
  job.is_overtaken = false;
  route(job);
}

size_t Router::master_of(const Job& job) const {
  const View& view = context_.view;
  return view.list && !view.list->members.empty() ? view.list->master_of(job.hash) : 0;
}

void Router::note_success(const Job& job) {
  if (!failing_.empty()) failing_.erase(master_of(job));
}

void Router::route(Job& job) {
  const View& view = context_.view;
  if (job.is_overtaken || (job.is_relayed_here() && job.version < view.version)) {
    return end(job, Verdict::kUnavailable);
  }
  if (view.list && (parked_ == 0 || waiting_with(job) == 0)) {
    job.is_eventual =
        !job.is_strong && view.list->rules.consistency_of(job.key) == ring::Consistency::kEventual;
    if (job.is_relayed_here() ? serve_visitor(job) : dispatch(job)) return;
  }
  if (context_.now >= job.deadline) failing_.insert(master_of(job));
  if (!failing_.empty() && failing_.contains(master_of(job)))
    return end(job, Verdict::kUnavailable);
  park(job);
}

void Router::park(Job& job) {
  ++waiting_with(job);
  ++parked_;
  waiting_.push_back(&job);
}

bool Router::serve_as_master(Job& job) {
  if (!server_.serve_as_master(job)) return false;
  note_success(job);
  return true;
}

bool Router::serve_visitor(Job& job) {
  if (job.version > context_.view.version) {
    gossip_.compare_soon();
    return false;
  }
  if (ring::lies_in(job.hash, context_.view.range)) return serve_as_master(job);
  if (!server_.serve_as_backup(job)) end(job, Verdict::kUnavailable);
  return true;
}

bool Router::dispatch(Job& job) {
  const View& view = context_.view;
  const Bucket& bucket = bucket_of(job);
  if (view.list->members.empty() ||
      (out_ != 0 && bucket.out != 0 && bucket.version != view.version) ||
      (job.relayed_in == view.version && context_.now < job.retry_at)) {
    return false;
  }
  const size_t master = view.list->master_of(job.hash);
  if (!keeps_order(job) && try_backup(job, master)) return true;
  if (view.self != nullptr && master == view.index) return serve_as_master(job);
  relay(job, master);
  return true;
}

bool Router::try_backup(Job& job, size_t master) {
  const View& view = context_.view;
  if (job.relayed_in != 0 || context_.random() % 2 == 0 ||
      !ring::lies_in(job.hash, view.list->backed_part_of(master))) {
    return false;
  }
  const size_t backup = view.list->guardian_of(master);
  if (view.self != nullptr && backup == view.index) return server_.serve_as_backup(job);
  relay(job, backup);
  return true;
}

void Router::relay(Job& job, size_t member) {
  Bucket& bucket = bucket_of(job);
  ++bucket.out;
  ++out_;
  bucket.version = job.relayed_in = context_.view.version;
  if (!job.is_linked()) bucket.relayed.push_back(job);
  context_.host.relay(job, context_.view.list->members[member].contact);
}

void Router::on_relayed(Job& job, bool has_bounced) {
  const View& view = context_.view;
  Bucket& bucket = bucket_of(job);
  --bucket.out;
  --out_;
  if (has_bounced) {
    bucket.version = 0;
    job.retry_at = context_.now + kPause;
    if (job.relayed_in == view.version) {
      gossip_.compare_soon(view.list->members[view.list->master_of(job.hash)].contact.address);
    }
    return park(job);
  }
  for (auto earlier = bucket.relayed.begin(); &*earlier != &job; ++earlier) {
    earlier->is_overtaken |= earlier->hash == job.hash && keeps_order(*earlier) && keeps_order(job);
  }
  note_success(job);
  end(job, Verdict::kServed);
}

void Router::on_turn() {
  if (waiting_.empty()) return;
  std::swap(waiting_, retried_);
  std::ranges::sort(retried_, {}, &Job::sequence);
  for (const Job* const job : retried_) --waiting_with(*job);
  parked_ = 0;
  for (Job* const job : retried_) route(*job);
  retried_.clear();
  if (!waiting_.empty()) context_.wake_by(context_.now + kPause);
}

void Router::end(Job& job, Verdict verdict) {
  job.unlink();
  context_.host.answer(job, verdict);
}

}  // namespace replicator
