#include "peers/replicator/replicator.hpp"

#include <csignal>

#include "peers/common/ring/topics.hpp"
#include "peers/replicator/news.hpp"
#include "peers/replicator/reports.hpp"
#include "peers/replicator/ring_scan.hpp"
#include "peers/replicator/wire.hpp"
#include "xseg/log.hpp"
#include "xseg/routes.hpp"
#include "xseg/tables.hpp"

namespace replicator {

Replicator::Parts::Parts(xseg::Loop& loop, const Flags& flags, ring::Store& store)
    : shop(loop),
      links(shop, flags.node.patience),
      messenger(shop, links, flags.node.rules.largest_value),
      desk(shop, links, messenger, flags.node.elasticity.is_on()),
      chores(shop),
      accountant(shop, chores),
      store_thread(shop, store),
      provisioner(shop, flags.provisioner, flags.node.elasticity.provision_timeout),
      departure(shop, chores, flags.node, flags.supervisor) {}

bool Replicator::may_begin() const {
  const xseg::Control& control = loop().binding().control();
  const xseg::RunId bridge = live_run_of(control, find_port(control, flags_.remote));
  return bridge != xseg::RunId::kNone &&
         control.runs[raw(bridge)].state.load().phase == xseg::RunPhase::kServing &&
         xseg::Routes(control).is_plugged(control, loop().binding().record().port);
}

bool Replicator::attend() {
  std::optional<Node>& node = parts_->shop.node;
  if (has_ended_ || (!node && !file_.has_node() && !may_begin())) return false;
  // The round's own time may be from before its requests came, which would stretch a lease.
  const Time now(loop().binding().segment().now_ns());
  if (!node) {
    Memory& memory = file_.memory();
    node.emplace(static_cast<Host&>(*this), memory, file_.notes(), flags_.node, now, file_.list());
  }
  node->set_time(now, loop().now());
  return true;
}

void Replicator::on_requests(std::span<xseg::Request> requests) {
  const bool has_node = attend();
  for (xseg::Request& request : requests) {
    if (has_node) {
      take(std::move(request));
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

void Replicator::take(xseg::Request request) {
  // A client's own request has a pass too, if a run that died had meant to relay it.
  const wire::Pass pass{request.fencing_token()};
  const bool is_visitor =
      pass.bits != 0 &&
      (loop().endpoint().originator_of(request).profile.traits & xseg::kLeavesHost) != 0;
  if (is_visitor) {
    const std::shared_ptr<const ring::List>& list = parts_->shop.view().list;
    if (!list || !pass.is_for(*list))
      return respond(std::move(request), xseg::Status::kUnavailable);
    request.mark_checked();
  }
  if (request.is_on_item() && request.key() == ring::kElastiCacheKey) {
    answer_elasticache_key(parts_->shop, parts_->links, std::move(request));
  } else if (request.is_on_item() || request.op() == xseg::Op::kFlush) {
    parts_->desk.take(std::move(request), is_visitor ? pass.version() : 0);
  } else if (is_visitor && request.traits().family() == xseg::Family::kReplication) {
    parts_->messenger.take(std::move(request));
  } else if (Accountant::answers(request)) {
    parts_->accountant.take(std::move(request));
  } else if (request.op() == xseg::Op::kScanRing) {
    start(answer_ring_scan(parts_->shop, parts_->links, std::move(request)));
  } else if (request.op() == xseg::Op::kControl) {
    take_topic(std::move(request));
  } else {
    forward(std::move(request));
  }
}

void Replicator::take_topic(xseg::Request request) {
  Workshop& shop = parts_->shop;
  const std::string_view topic = request.key();
  const bool asks_standing = topic == ring::kStandingTopic || topic == ring::kCensusTopic;
  if (topic == xseg::kReportTopic) {
    shop.respond(std::move(request), xseg::Status::kOk, report_of(*shop.node));
  } else if (topic == xseg::kReadyTopic) {
    const std::string_view objection = objection_of(*shop.node);
    if (objection.empty()) return forward(std::move(request));
    shop.respond(std::move(request), xseg::Status::kDenied, objection);
  } else if (topic == ring::kLeaveTopic) {
    respond(std::move(request), parts_->departure.ask());
  } else if (topic == ring::kSplitTopic && !flags_.node.elasticity.has_provisioner) {
    shop.respond(std::move(request), xseg::Status::kDenied, "it has no --provisioner");
  } else if (topic == ring::kSplitTopic) {
    shop.node->demand_split();
    respond(std::move(request), xseg::Status::kOk);
  } else if (topic != ring::kNodesTopic && topic != ring::kOwnerTopic && topic != ring::kMapTopic &&
             !asks_standing) {
    forward(std::move(request));
  } else if (!shop.view().list) {
    respond(std::move(request), xseg::Status::kUnavailable);
  } else if (asks_standing) {
    start(tell_standing(shop, parts_->chores, std::move(request)));
  } else if (topic == ring::kOwnerTopic) {
    tell_owner(shop, std::move(request));
  } else if (topic == ring::kMapTopic) {
    shop.respond(std::move(request), xseg::Status::kOk, map_of(*shop.node, parts_->links));
  } else {
    shop.respond(std::move(request), xseg::Status::kOk,
                 directory_of(*shop.node, parts_->links).text());
  }
}

void Replicator::on_return(xseg::Request reply) {
  if (reply.is_on_item()) return parts_->desk.on_return(std::move(reply));
  pass_back(std::move(reply));
}

bool Replicator::on_turn() {
  Parts& parts = *parts_;
  if (parts.shop.now() >= retire_by_ || (retire_by_ != Time::max() && parts.desk.local_jobs() == 0))
    stop_process();
  if (!attend()) {
    loop().wake_by(loop().now_ns() + kPause.count());  // Nobody announces that a bridge serves.
    return false;
  }
  parts.links.tend();
  parts.store_thread.on_turn();
  parts.provisioner.on_turn();
  loop().wake_by(parts.shop.node->end_round().count());
  parts.messenger.on_turn();
  parts.departure.on_turn();
  return false;
}

// It no longer hears other nodes, and would soon take them for dead.
void Replicator::on_retire() { retire_by_ = parts_->shop.now() + flags_.node.rules.lease / 4; }

void Replicator::keep(const std::shared_ptr<const ring::List>& list) {
  write_list(*list);
  if (!kept_ && list->version == 1 && list->ring == file_.memory().token) {
    xseg::log(xseg::Level::kWarning,
              "there was no ring in the store, so this node has founded one");
  } else if (!kept_ && list->rules != flags_.node.rules) {
    xseg::log(xseg::Level::kWarning,
              "the ring's lease, consistency or -I is not as given here, and the ring's holds");
  }
  note_news(parts_->shop, kept_.get(), *list);
  kept_ = list;
}

void Replicator::write_list(const ring::List& list) {
  try {
    file_.keep(list);
    is_list_unwritten_ = false;
  } catch (const xseg::Error& error) {
    if (std::exchange(is_list_unwritten_, true)) return;
    xseg::log(xseg::Level::kWarning,
              std::string("for now, a restarted replicator would need the ring's store: ") +
                  error.what());
  }
}

void Replicator::on_tick() {
  if (is_list_unwritten_) write_list(*kept_);
}

void Replicator::on_bypassed() {
  file_.end_node();
  if (!parts_->shop.node || std::exchange(has_ended_, true)) return;
  if (!parts_->shop.node->has_left())
    xseg::log(xseg::Level::kWarning, "to the ring this node has died, so its replicator stops");
  start(end_life(kept_ && kept_->members.size() > 1));
}

// Others go on writing to the keys that its cache has copies of.
Xjob<> Replicator::end_life(bool had_company) {
  if (had_company) co_await parts_->chores.empty_cache();
  stop_process();
}

void Replicator::stop_process() {
  if (!std::exchange(is_stopping_, true)) ::kill(::getpid(), SIGTERM);
}

}  // namespace replicator
