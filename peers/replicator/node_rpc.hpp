#pragma once

#include <bitset>

#include "peers/common/items/states.hpp"
#include "peers/replicator/link_pool.hpp"

namespace replicator {

// Sends this node's messages, replication batches and read marks to other nodes, and handles those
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
  Xjob<> send_batch(std::string address, BatchHeader header,
                    std::span<const std::string_view> keys);
  // Handles a request of the replication family from another node. The caller must have checked its
  // fencing token.
  void on_request(xseg::Request request);

  // Records a hit on a key that this node is master of. The backup is sent as many hits as fit in
  // one request, so that both evict much the same items.
  void record_hit(std::string_view key, Hash hash) {
    if (hits_.bytes().size() >= kHitBytes || has_hit_[hash % has_hit_.size()]) return;
    has_hit_[hash % has_hit_.size()] = true;
    hits_.add(key);
  }
  // Sends the recorded hits, if it is time.
  void on_turn() {
    if (!hits_.bytes().empty() && peer_.now() >= next_hits_) peer_.loop->spawn(send_hits());
  }

 private:
  static constexpr size_t kHitBytes = size_t{32} << 10;

  // Reads the items of a batch from the cache.
  Xjob<xseg::Result> export_items(const BatchHeader& header,
                                  std::span<const std::string_view> keys);
  Xjob<> send_hits();
  Xjob<> apply_batch(xseg::Request request);
  // Logs a warning, unless it repeats the previous one.
  void warn(std::string warning);

  PeerContext& peer_;
  LinkPool& links_;
  size_t largest_value_;
  size_t messages_in_flight_ = 0;
  size_t bytes_in_flight_ = 0;  // Of those messages.
  Version json_version_ = 0;
  std::string json_;  // That version of the list, so that it is encoded only once.
  std::string last_warning_;

  items::KeyList hits_;
  std::bitset<65521> has_hit_;  // Indexed by hash. It keeps duplicates out of `hits_`.
  Time next_hits_{};
};

}  // namespace replicator
