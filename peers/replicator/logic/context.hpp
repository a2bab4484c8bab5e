#pragma once

#include <algorithm>
#include <random>

#include "peers/replicator/logic/host.hpp"
#include "peers/replicator/logic/prefix_round.hpp"
#include "peers/replicator/logic/view.hpp"
#include "xtypes/commit.hpp"

namespace replicator {

// The settings for growing and shrinking the ring automatically. manifest.hpp describes each.
struct Elasticity {
  bool is_on() const { return max_nodes != 0; }

  size_t max_nodes = 0;
  size_t min_nodes = 0;
  bool grows_to_min_nodes = false;
  uint64_t busy_rate = 0;  // In requests per second that a node's own cache serves.
  Time split_after{};
  Time leave_after{};
  bool has_provisioner = false;
  Time provision_timeout{};
};

struct NodeSettings {
  ring::Contact contact{};  // The Node fills in the token.
  ring::Rules rules{};      // Used only if this node founds the ring.
  bool is_spare =
      false;  // The node joins only when the ring needs one more, or to get its place back.
  Time op_timeout = std::chrono::seconds(3);           // How long an op may wait to be served.
  Time miss_timeout = std::chrono::milliseconds(150);  // The same, for an op that `may_miss`.
  // After this time, a leaving member whose cells have other copies stops waiting for new ones.
  Time leave_timeout = std::chrono::seconds(20);
  Elasticity elasticity{};
};

// The wait before something that was refused is tried again.
constexpr Time kRetryDelay = std::chrono::milliseconds(5);

// The state that the components of a Node share.
struct Context {
  const ring::Contact& contact() const { return settings.contact; }
  const std::string& address() const { return settings.contact.address; }
  Time lease() const { return (view.list ? view.list->rules : settings.rules).lease; }
  // The heartbeat interval. It has a cap so that changes spread quickly even with a long lease.
  Time heartbeat() const { return std::min<Time>(lease() / 8, std::chrono::milliseconds(150)); }
  // How long a node goes on serving when it has heard from neither the list store nor a majority.
  Time fence_time() const { return 5 * lease(); }
  // The size of the tables that are indexed by a key's hash. A collision only makes an op wait.
  size_t buckets() const { return memory.unconfirmed_writes.size(); }
  size_t bucket_of(Hash hash) const { return hash & (buckets() - 1); }

  bool is_delayed_flush_due() const {
    const Flushes& flushes = state.flushes;
    return flushes.delayed.number > flushes.due && wall_time >= flushes.delayed.at;
  }

  // Whether the sender and this node are live members with the same list. See PrefixFlusher.
  bool shares_prefixes_with(const Sender& sender) const {
    if (!view.is_live() || sender.version != view.version) return false;
    const std::optional<size_t> member = view.list->find(sender.token);
    return member && view.list->members[*member].is_live();
  }

  // Whether the node paused cells to propose a change, and does not know if that was stored.
  bool is_in_doubt() const { return state.in_doubt != 0 && view.version <= state.in_doubt; }
  Pause pause() const { return is_in_doubt() ? state.pause : paused_for_drain; }

  // Asks for a round no later than `time`. The next round forgets the request.
  void wake_by(Time time) { wake_at = std::min(wake_at, time); }
  // Whether `time` has been reached. If not, it asks for a round at that time.
  bool has_come(Time time) {
    if (now < time) wake_by(time);
    return now >= time;
  }
  // A number for a batch or a poll. The numbers keep rising across restarts of the process.
  uint64_t next_number() {
    xtypes::commit(state.last_number, state.last_number + 1);
    return state.last_number;
  }

  // How this node describes itself in what it sends. The node must have a list.
  Sender as_sender() const {
    return {view.list->ring, view.version, state.flushes, state.token, address(), prefixes.stamp()};
  }
  // The node must have a list. A message to its own address is delivered later in this round.
  void send(const std::string& to, Message message) {
    using enum Message::Kind;
    message.sender = as_sender();
    if (message.kind == kPrefixes || message.kind == kPoll || message.kind == kPollReply)
      message.prefixes = prefixes.prefixes();
    if (to != address()) return host.send(to, message);
    to_self.push_back(std::move(message));
  }

  Host& host;
  NodeMemory memory;
  NodeState& state = memory.state;
  NodeSettings settings;
  Time now;
  std::minstd_rand random;
  xseg::Seconds wall_time = 0;
  View view{};
  PrefixRound prefixes{memory};
  bool is_flushing_prefix = false;  // The node has begun a round, and waits for all to apply it.
  Pause paused_for_drain = Pause::kNone;  // Before a change is proposed.
  std::vector<Message> to_self{};
  Time wake_at = Time::max();
  // The end of this process's last stall. Another node's silence before then proves nothing.
  Time awake_since{};
  bool has_heard_another = false;  // Whether this process has heard from any other node.
};

}  // namespace replicator
