#include "peers/replicator/read_marks.hpp"

namespace replicator {
namespace {

constexpr size_t kMostHitBytes = size_t{32} << 10;
constexpr std::chrono::milliseconds kHitInterval{25};

}  // namespace

void ReadMarks::record_hit(std::string_view key, Hash hash, const ring::Cell& cell) {
  if (cell.holders.size() == 1 || bytes_ >= kMostHitBytes || has_hit_[hash % has_hit_.size()])
    return;
  has_hit_[hash % has_hit_.size()] = true;
  const View& view = peer_.view();
  for (const size_t member : cell.holders) {
    if (member == view.index) continue;
    bytes_ += key.size();
    Receiver& receiver = receivers_[view.contact_of(member).address];
    if (receiver.keys.bytes().size() < kMostHitBytes) receiver.keys.add(key);
  }
}

void ReadMarks::on_turn() {
  if (receivers_.empty() || peer_.now() < next_sending_) return;
  next_sending_ = peer_.now() + kHitInterval;
  bytes_ = 0;
  has_hit_.reset();
  std::erase_if(receivers_, [](const auto& entry) {
    return !entry.second.is_sending && entry.second.keys.bytes().empty();
  });
  for (const auto& [address, receiver] : receivers_) {
    if (!receiver.is_sending) peer_.loop->spawn(send(address));
  }
}

Xjob<> ReadMarks::send(std::string address) {
  Receiver& receiver = receivers_[address];
  const items::KeyList keys = std::exchange(receiver.keys, {});
  const xseg::Command command{
      .op = xseg::Op::kMarkRead, .value = keys.bytes(), .traffic = xseg::Traffic::kBulk};
  const items::ReplicationPayload none;
  receiver.is_sending = true;
  co_await links_.call(address, command, none);
  receiver.is_sending = false;
}

}  // namespace replicator
