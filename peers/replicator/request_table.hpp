#pragma once

#include "peers/replicator/options.hpp"
#include "peers/replicator/read_marks.hpp"

namespace replicator {

// Holds the clients' item requests and flushes while the replicator works on them. It presents each
// to the Node as a ClientOp, and does with the request what the Node decides. No request is copied:
// each travels on in its own slot, to cached or to the bridge.
class RequestTable {
 public:
  RequestTable(PeerContext& peer, LinkPool& links, ReadMarks& marks, const Options& options)
      : peer_(peer), links_(links), marks_(marks), options_(options) {}

  // `version` is the list version of the node that relayed the request here, or zero.
  void on_request(xseg::Request request, Version version);
  // Takes a request back when cached or another node has answered it.
  void on_return(xseg::Request reply);
  // The number of unanswered ops that are not in flight to another node.
  size_t local_ops() const { return ops_ - relayed_; }

  // The Host methods of the same names.
  void pass_through(ClientOp& client_op);
  void execute(ClientOp& client_op);
  void relay(ClientOp& client_op, const ring::Contact& to);
  void answer(ClientOp& client_op, OpStatus status);

 private:
  enum class Path : uint8_t { kPassThrough, kExecute, kRelay };

  struct Entry : ClientOp {
    std::optional<xseg::Request> request;  // Empty while cached or the bridge has the request.
    Path path{};                           // How the request was last sent on.
    LinkPool::Link* link = nullptr;        // For Path::kRelay.
  };
  // The entries for some slots of one originator, allocated when the first of them is used.
  using Block = std::array<Entry, xseg::limits::kSlotsPerStep>;

  // Moves the request out of its entry.
  static xseg::Request release(Entry& entry);
  Entry& entry_for(const xseg::Request& request);
  void on_relayed(Entry& entry, xseg::Status status);
  // Updates the counters, the read marks and the LoadMonitor with a reply from the local cache.
  void observe(const Entry& entry, const xseg::Request& reply);

  PeerContext& peer_;
  LinkPool& links_;
  ReadMarks& marks_;
  const Options& options_;
  std::vector<std::unique_ptr<Block>> blocks_;
  size_t ops_ = 0;
  size_t relayed_ = 0;
};

}  // namespace replicator
