#pragma once

#include "peers/common/items/states.hpp"
#include "peers/replicator/link_pool.hpp"

namespace replicator {

// Sends this node's messages and replication batches to other nodes, and handles those
// that other nodes send.
class NodeRpc {
 public:
  // The size that the replicator's port must declare as its largest value.
  static size_t pool_bytes_for(size_t largest_value);
  // The bytes that the port must reserve: enough for one batch, because every later write waits
  // behind a batch that cannot be sent.
  static size_t reserved_bytes_for(size_t largest_value);

  NodeRpc(PeerContext& peer, LinkPool& links, size_t largest_value)
      : peer_(peer), links_(links), largest_value_(largest_value) {}

  // Implements Host::send. The message is dropped if too many are in flight.
  Xjob<> send(std::string address, const Message& message);
  // Implements Host::send_batch.
  Xjob<> send_batch(std::string address, BatchHeader header, std::span<const std::string_view> keys,
                    const ring::RangeSet& ranges);
  // Implements Host::send_writes.
  Xjob<> send_writes(std::string address, BatchHeader header,
                     std::span<const ClientOp* const> writes);
  // Handles a request of the replication family from another node. The caller must have checked its
  // fencing token.
  void on_request(xseg::Request request);

 private:
  // Reads the items of a batch from the cache. `selection` is a KeyList or a RangeSet.
  Xjob<xseg::Result> export_items(const BatchHeader& header, std::string selection);
  // Sends a page of items or a set of ranges, and tells the Node the outcome. `progress` is for a
  // page.
  Xjob<> post_batch(std::string address, BatchHeader header, std::string batch, uint64_t progress);
  Xjob<> apply_batch(xseg::Request request);
  // Logs a warning, unless it repeats the previous one.
  void warn(std::string warning);

  PeerContext& peer_;
  LinkPool& links_;
  size_t largest_value_;
  size_t messages_in_flight_ = 0;
  size_t bytes_in_flight_ = 0;  // Of those messages.
  Version json_version_ = 0;
  std::string json_;        // That version of the list, so that it is encoded only once.
  std::vector<char> page_;  // Where `send_writes` builds its page.
  std::string last_warning_;
};

}  // namespace replicator
