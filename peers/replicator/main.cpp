// skerry-replicator: makes a cache one node of a ring.

#include <fmt/core.h>

#include "peers/common/items/topics.hpp"
#include "peers/common/ring/leave.hpp"
#include "peers/common/ring_store/settings.hpp"
#include "peers/replicator/manifest.hpp"
#include "peers/replicator/request_thread.hpp"
#include "xseg/client.hpp"
#include "xseg/os/retry.hpp"
#include "xseg/run.hpp"
#include "xseg/tables.hpp"

namespace replicator {
namespace {

using namespace std::chrono_literals;

// Asks the cached at a port for its stats, and checks that it can be part of a ring.
items::Stats stats_of(const xseg::Segment& segment, const std::string& port) {
  xseg::Client cache(segment.directory().name(), {.target = port, .only_asks = true});
  const auto ask = [&](const xseg::Command& command) {
    xseg::Client::Reply reply = cache.call(command);
    if (reply.ok()) return std::move(reply.value);
    throw xseg::Error(
        fmt::format("a ring needs a cached that keeps its own items, with no store or proxy behind "
                    "it, and {} answers: {}",
                    xseg::quoted(port), name_of(reply.status)));
  };
  ask({xseg::Op::kAdvanceCas});
  items::Stats stats(ask({.op = xseg::Op::kControl, .key = items::kStatsTopic}));
  if (stats["largest_value"] <= ring::Rules::kLargestValue) return stats;
  throw xseg::Error("a ring takes -I up to " + xseg::size_text(ring::Rules::kLargestValue));
}

class Program : public xseg::Program {
 public:
  explicit Program(const xseg::Config& config)
      : options_(config), store_settings_(ring::read_store_settings(config)) {}

  void check(const xseg::PortSettings& port) override {
    if (port.next.empty())
      throw xseg::UsageError("the replicator needs a --next, which is its cached");
    xseg::Directory::check_name("port", options_.remote, xseg::limits::kNameBytes);
    store_ = ring::ListStore::open(store_settings_);
    store_settings_.files.close_all();
  }

  xseg::PortDescription open(xseg::Segment& segment, const xseg::PortSettings& port) override {
    segment_ = segment.directory().name();
    port_ = port.name;
    if (!port.is_supervised) check_remote(segment.control());
    const items::Stats cache = stats_of(segment, port.next);
    options_.node.rules.largest_value = cache["largest_value"];
    options_.node.contact.weight = options_.config.has("weight")
                                       ? options_.config.number("weight")
                                       : std::max<uint64_t>(cache["limit_bytes"] >> 20, 1);
    gate_.emplace(segment.directory(), port.name);
    file_.emplace(segment.directory(), port.name);
    // A restarted process uses the saved list, so it does not need the list store.
    const std::shared_ptr<const ring::List> saved = file_->list();
    options_.look_up_client_ip(saved.get());
    options_.resolve_rules(saved ? saved.get() : load_first_list().get(), saved != nullptr);
    return {.kind = "replicator",
            .lane_choice = xseg::LaneChoice::kByKey,
            .traits = xseg::kHoldsState | xseg::kNeedsNext | xseg::kReports |
                      xseg::kSubmitsFromFirstThread,
            .counters = {kCounters.begin(), kCounters.end()},
            .largest_value = NodeRpc::pool_bytes_for(options_.node.rules.largest_value),
            .reserved_bytes = NodeRpc::reserved_bytes_for(options_.node.rules.largest_value),
            .remote = options_.remote};
  }

  void acquire() override { file_->acquire(); }

  std::unique_ptr<xseg::Peer> make_peer(unsigned thread) override {
    if (thread != 0) return std::make_unique<RequestThread>(*first_);
    auto first = std::make_unique<Replicator>(options_, *file_, *gate_, *store_);
    first_ = first.get();
    return first;
  }

  bool leave() override {
    return ring::leave_ring(segment_, port_, [] { std::this_thread::sleep_for(10ms); });
  }

 private:
  void check_remote(const xseg::Control& control) const {
    const xseg::PortRecord& remote = control.ports[raw(port_named(control, options_.remote))];
    if ((remote.latest.traits & xseg::kLeavesHost) != 0) return;
    throw xseg::Error(fmt::format("--remote {} leads to no other host. Name a bridge.",
                                  xseg::quoted(options_.remote)));
  }

  // Reads the list. A node that may not found a ring retries for a while, because the founder may
  // have been started at the same moment.
  std::shared_ptr<const ring::List> load_first_list() {
    const bool may_found = !options_.node.is_spare && !options_.only_joins;
    std::shared_ptr<const ring::List> list;
    if (xseg::retry_for(3s, [&] { return (list = store_->load()) || may_found; })) return list;
    throw xseg::Error(fmt::format(
        "there is no ring at {}, and with {} a node founds none. Check the name.",
        xseg::quoted(store_settings_.location), options_.only_joins ? "--join-only" : "--spare"));
  }

  Options options_;
  ring::ListStoreSettings store_settings_;
  std::unique_ptr<ring::ListStore> store_;
  std::optional<xseg::Gate> gate_;
  std::optional<NodeFile> file_;
  Replicator* first_ = nullptr;
  std::string segment_;
  std::string port_;
};

}  // namespace
}  // namespace replicator

int main(int argc, char** argv) {
  return xseg::run<replicator::Program>(replicator::manifest(), argc, argv);
}
