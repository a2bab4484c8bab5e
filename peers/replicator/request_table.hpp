#pragma once

#include "peers/replicator/options.hpp"
#include "peers/replicator/read_marks.hpp"

namespace replicator {

// Holds the clients' item requests and flushes that one thread works on. It presents each to the
// Node as a ClientOp, and does with the request what the Node decides. No request is copied: each
// travels on in its own slot, to cached or to the bridge.
//
// A round has three steps, of which only the second needs PeerContext::mutex:
//  1. `on_request` and `on_return` read the slots.
//  2. `submit_to_node` tells the Node about them, and `take_decisions` collects what it has
//  decided.
//  3. `apply_decisions` sends the requests on.
class RequestTable {
 public:
  // The table is for the thread of `loop`.
  RequestTable(xseg::Loop& loop, PeerContext& peer, LinkPool& links, ReadMarks& marks,
               const Options& options)
      : loop_(loop), peer_(peer), links_(links), marks_(marks), options_(options) {}

  void on_request(xseg::Request request);
  // Takes a request back when cached or another node has answered it.
  void on_return(xseg::Request reply);
  bool has_work() const { return !arrived_.empty() || !returned_.empty() || was_woken_; }

  // There must be a Node. It is given new requests only if `accepts_requests`.
  void submit_to_node(bool accepts_requests);
  // Answers the new requests as unavailable.
  void refuse_new_requests();
  void take_decisions();
  void apply_decisions();

  // The rest need the mutex, and any thread may call them.
  // The number of unanswered ops that are not in flight to another node.
  size_t local_ops() const { return ops_ - relayed_; }
  // Records that the thread accepts no more requests, and has given the Node all that it had.
  void retire() { is_retired_ = true; }
  bool is_retired() const { return is_retired_; }
  // Wakes the table's thread, if decisions wait for it.
  void wake_if_needed();
  // The Host methods of the same names. They leave a decision for the op's own thread.
  static void pass_through(ClientOp& op) { decide(op, {.action = Action::kPassThrough}); }
  static void execute(ClientOp& op) { decide(op, {.action = Action::kExecute}); }
  static void relay(ClientOp& op, const ring::Contact& to);
  static void answer(ClientOp& op, OpStatus status);
  // The answered request of a write that waits for its copies.
  static const xseg::Request& request_of(const ClientOp& op) {
    return *static_cast<const Entry&>(op).request;
  }

 private:
  enum class Action : uint8_t { kPassThrough, kExecute, kRelay, kAnswer };

  struct Entry : ClientOp {
    RequestTable* table = nullptr;
    std::optional<xseg::Request> request;  // Empty while cached or the bridge has the request.
    uint64_t fencing_token = 0;            // Zero unless it is from another node.
    uint32_t value_size = 0;
    uint32_t room = 0;
    Action last_action{};            // How the request was last sent on.
    bool has_changed = false;        // As in Node::on_executed.
    bool was_sent = false;           // A relayed op may bounce before it is sent.
    LinkPool::Link* link = nullptr;  // If it was relayed.
  };
  struct Decision {
    Entry* entry = nullptr;
    Action action{};
    OpStatus status{};  // For kAnswer.
    // For kRelay.
    bool leaves_zone = false;
    uint16_t link = 0;
    uint64_t fencing_token = 0;
  };
  // The entries for some slots of one originator, allocated when the first of them is used.
  using Block = std::array<Entry, xseg::limits::kSlotsPerStep>;

  static void decide(ClientOp& op, Decision decision);
  // Moves the request out of its entry.
  static xseg::Request take_request(Entry& entry);
  Entry& entry_for(const xseg::Request& request);
  void count(Counter counter) const { loop_.counters().add(counter); }
  void submit(Entry& entry);
  void report_return(Entry& entry);
  void report_relayed(Entry& entry);
  // Updates the read marks and the LoadMonitor with a reply from the local cache.
  void observe(const Entry& entry, const xseg::Request& reply);
  void send_relay(Entry& entry, const ring::Contact& to);
  void send_on(Entry& entry, const Decision& decision);
  void send_answer(Entry& entry, OpStatus status);

  xseg::Loop& loop_;
  PeerContext& peer_;
  LinkPool& links_;
  ReadMarks& marks_;
  const Options& options_;
  std::vector<std::unique_ptr<Block>> blocks_;
  std::vector<Entry*> arrived_;
  std::vector<Entry*> returned_;
  std::vector<Decision> taken_;
  std::atomic<bool> was_woken_{false};  // For `decisions_`.

  // The mutex guards these.
  std::vector<Decision> decisions_;
  size_t ops_ = 0;
  size_t relayed_ = 0;
  bool is_retired_ = false;
};

}  // namespace replicator
