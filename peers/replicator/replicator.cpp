#include "peers/replicator/replicator.hpp"

#include <csignal>

#include "peers/common/ring/hash.hpp"
#include "peers/common/ring/topics.hpp"
#include "peers/replicator/membership_log.hpp"
#include "peers/replicator/reports.hpp"
#include "peers/replicator/ring_scan.hpp"
#include "peers/replicator/wire.hpp"
#include "xseg/log.hpp"
#include "xseg/routes.hpp"
#include "xseg/tables.hpp"

namespace replicator {

bool Replicator::may_start_node() const {
  const xseg::Control& control = loop().binding().control();
  const xseg::RunId bridge = live_run_of(control, find_port(control, options_.remote));
  return bridge != xseg::RunId::kNone &&
         control.runs[raw(bridge)].state.load().phase == xseg::RunPhase::kServing &&
         xseg::Routes(control).is_plugged(control, loop().binding().record().port);
}

bool Replicator::prepare_node() {
  std::optional<Node>& node = peer_.node;
  if (was_bypassed_ || (!node && !file_.has_node() && !may_start_node())) return false;
  // Read the clock again. The loop's time may be from before this round's requests arrived, which
  // would make a lease seem to last longer.
  const Time now(loop().binding().segment().now_ns());
  if (!node) {
    gate_.publish(loop().binding(), options_.node.elasticity.is_on());
    const NodeMemory memory = file_.memory(gate_.file());
    node.emplace(static_cast<Host&>(*this), memory, options_.node, now, file_.list());
    loop().spawn(links_.adopt_old_links());
  }
  node->set_time(now, loop().now());
  return true;
}

void Replicator::on_requests(std::span<xseg::Request> requests) {
  const bool has_node = prepare_node();
  for (xseg::Request& request : requests) {
    if (has_node) {
      dispatch(std::move(request));
    } else if (request.op() == xseg::Op::kControl && request.key() == ring::kLeaveTopic) {
      respond(std::move(request), xseg::Status::kOk);
    } else if (request.op() == xseg::Op::kControl && request.key() == xseg::kReportTopic) {
      respond(std::move(request),
              {xseg::Status::kOk, R"({"waits": "to be plugged in, with its bridge running"})"});
    } else {
      respond(std::move(request), xseg::Status::kUnavailable);
    }
  }
}

void Replicator::dispatch(xseg::Request request) {
  // The token alone does not show that a request is from another node. A local client's request has
  // one too, if an earlier run died as it was about to relay the request.
  const wire::FencingToken token{request.fencing_token()};
  const bool is_remote =
      token.bits != 0 &&
      (loop().endpoint().originator_of(request).profile.traits & xseg::kLeavesHost) != 0;
  if (is_remote) {
    const std::shared_ptr<const ring::List>& list = peer_.view().list;
    if (!list || !token.is_for(*list))
      return respond(std::move(request), xseg::Status::kUnavailable);
    request.mark_checked();
  }
  if (request.is_on_item() && request.key() == ring::kElastiCacheKey) {
    answer_elasticache_key(peer_, links_, std::move(request));
  } else if (request.is_on_item() || request.op() == xseg::Op::kFlush) {
    requests_.on_request(std::move(request), is_remote ? token.version() : 0);
  } else if (is_remote && request.traits().family() == xseg::Family::kReplication) {
    rpc_.on_request(std::move(request));
  } else if (request.op() == xseg::Op::kScan) {
    loop().spawn(stats_.answer_scan(std::move(request)));
  } else if (request.op() == xseg::Op::kScanRing) {
    loop().spawn(answer_ring_scan(peer_, links_, std::move(request)));
  } else if (request.op() == xseg::Op::kControl) {
    answer_topic(std::move(request));
  } else {
    forward(std::move(request));
  }
}

void Replicator::answer_topic(xseg::Request request) {
  const std::string_view topic = request.key();
  if (topic == items::kStatsTopic) {
    stats_.answer_stats(std::move(request));
  } else if (topic == ring::kLeaveTopic) {
    respond(std::move(request), leave_.request_leave());
  } else if (topic == ring::kSplitTopic && options_.provisioner.empty()) {
    respond(std::move(request), {xseg::Status::kDenied, "it has no --provisioner"});
  } else if (topic == ring::kSplitTopic) {
    peer_.node->request_split();
    respond(std::move(request), xseg::Status::kOk);
  } else {
    answer_report_topic(peer_, links_, cache_, std::move(request));
  }
}

void Replicator::on_return(xseg::Request reply) {
  if (reply.is_on_item()) return requests_.on_return(std::move(reply));
  pass_back(std::move(reply));
}

bool Replicator::on_turn() {
  if (peer_.now() >= retire_by_ || (retire_by_ != Time::max() && requests_.local_ops() == 0))
    stop_process();
  if (!prepare_node()) {
    // Poll, because nothing wakes the loop when the bridge starts to serve.
    loop().wake_by(loop().now_ns() + kRetryDelay.count());
    return false;
  }
  store_.on_turn();
  loop().wake_by(peer_.node->end_round().count());
  links_.on_turn();
  marks_.on_turn();
  leave_.on_turn();
  return false;
}

// A replaced process no longer hears other nodes, so it must stop before it takes them for dead.
void Replicator::on_retire() { retire_by_ = peer_.now() + options_.node.rules.lease / 4; }

void Replicator::save_list(const std::shared_ptr<const ring::List>& list) {
  const std::shared_ptr<const ring::List> old = std::exchange(saved_list_, list);
  write_list();
  if (!old && list->version == 1 && list->ring == file_.token()) {
    xseg::log(xseg::Level::kWarning,
              "there was no ring in the store, so this node has founded one");
  } else if (!old && list->rules != options_.node.rules) {
    xseg::log(xseg::Level::kWarning,
              "the ring's lease, consistency, -I, --copies or --cells is not as given here, and "
              "the ring's holds. `skerry ring set` changes the last two.");
  }
  if (old) log_membership_changes(peer_, *old, *list);
  publish_health(peer_, links_, *list);
}

void Replicator::allow_direct_reads(const ring::RangeSet& keys, Time until) {
  if (keys == open_keys_) return gate_.keep_open(until.count());
  open_keys_ = keys;
  std::vector<xseg::Gate::Range> ranges;
  const Hash answered_here = ring::hash_of(ring::kElastiCacheKey);
  for (const ring::Range range : keys.ranges()) {
    if (range.first < answered_here)
      ranges.push_back({range.first, std::min(range.last, answered_here - 1)});
    if (range.last > answered_here)
      ranges.push_back({std::max(range.first, answered_here + 1), range.last});
  }
  gate_.open(ranges, until.count());
}

void Replicator::write_list() {
  try {
    file_.save_list(*saved_list_);
    is_list_unwritten_ = false;
  } catch (const xseg::Error& error) {
    if (std::exchange(is_list_unwritten_, true)) return;
    xseg::log(xseg::Level::kWarning,
              std::string("for now, a restarted replicator would need the ring's store: ") +
                  error.what());
  }
}

void Replicator::on_tick() {
  if (is_list_unwritten_) write_list();
  if (saved_list_) publish_health(peer_, links_, *saved_list_);
}

void Replicator::on_bypassed() {
  allow_direct_reads({}, {});
  file_.end_node();
  if (!peer_.node || std::exchange(was_bypassed_, true)) return;
  if (!peer_.node->has_left())
    xseg::log(xseg::Level::kWarning, "to the ring this node has died, so its replicator stops");
  loop().spawn(stop_after_bypass());
}

// If the ring has other members, they keep writing to the keys that this cache has copies of. So
// the cache is emptied first.
Xjob<> Replicator::stop_after_bypass() {
  const bool has_other_members = saved_list_ && saved_list_->members.size() > 1;
  if (has_other_members) co_await cache_.call(xseg::Op::kFlush);
  stop_process();
}

void Replicator::stop_process() {
  if (!std::exchange(is_stopping_, true)) ::kill(::getpid(), SIGTERM);
}

}  // namespace replicator
