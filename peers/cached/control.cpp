#include "peers/cached/control.hpp"

#include "peers/common/items/replication.hpp"
#include "peers/common/items/topics.hpp"

namespace cached {
namespace {

using xseg::Result;
using xseg::Status;

Result stats(const Shared& shared, std::span<char> room, xseg::Seconds now) {
  xtypes::CacheStats total;
  xtypes::CacheAges ages;
  for (unsigned writer = 0; writer < shared.cache.writers(); ++writer) {
    const std::lock_guard lock(shared.cache.lock_of(writer));
    total += shared.cache.stats(writer);
    const xtypes::CacheAges own = shared.cache.ages(writer, now);
    ages = {std::max(ages.oldest, own.oldest), std::max(ages.last_evicted, own.last_evicted)};
  }
  items::Stats figures;
  for (const auto& field : xtypes::kCacheStatFields) figures.set(field.name, total.*field.member);
  figures.set("oldest_age", ages.oldest);
  figures.set("last_evicted_age", ages.last_evicted);
  figures.set("memory_bytes", shared.cache.memory_bytes());
  figures.set("limit_bytes", shared.cache.limit());
  figures.set("largest_value", shared.largest_value);
  figures.set("evicts", shared.evicts ? 1 : 0);
  figures.set("shows_cas", shared.shows_cas ? 1 : 0);
  figures.add_own_cpu_time();
  return figures.answer_in(room);
}

Result scan(const Shared& shared, uint64_t cursor, std::span<char> room, xseg::Seconds now) {
  if (room.size() < items::ScanPage::kLeastRoom) {
    return {.status = Status::kNeedsRoom, .number = items::ScanPage::kLeastRoom};
  }
  items::ScanPage page(room);
  const uint64_t next = shared.cache.scan(cursor, now, [&](xtypes::Item item) {
    return page.add({.cas = shared.shown(item.cas()),
                     .size = static_cast<uint32_t>(item.size()),
                     .value_size = static_cast<uint32_t>(item.value_size()),
                     .expiry = item.expiry(),
                     .last_access = item.last_access(),
                     .marks = item.marks(),
                     .key_size = static_cast<uint8_t>(item.key().size()),
                     .has_flags = 1,
                     .flags = item.flags()},
                    item.key());
  });
  return {.status = Status::kOk, .value = page.finish(next)};
}

Result limit(const Shared& shared, uint64_t mib) {
  xtypes::Xcache& cache = shared.cache;
  if (mib > cache.memory_bytes() >> 20 || mib << 20 < cache.lowest_limit(shared.largest_value)) {
    return {.status = Status::kTooLarge};
  }
  cache.set_limit(mib << 20);
  return {.status = Status::kOk};
}

}  // namespace

std::optional<Result> answer_control(const Shared& shared, const xseg::Request& request,
                                     xseg::Seconds now) {
  if (request.op() == xseg::Op::kScan)
    return scan(shared, request.payload_as<items::ReplicationPayload>().cursor, request.room(),
                now);
  const std::string_view topic = request.op() == xseg::Op::kControl ? request.key() : "";
  if (topic == items::kStatsTopic) return stats(shared, request.room(), now);
  if (const auto mib = items::number_in(topic, items::kLimitTopic)) return limit(shared, *mib);
  return std::nullopt;
}

std::optional<Result> answer_policy(const Depot& depot, std::string_view topic) {
  constexpr std::string_view kTopic = "write-policy";
  if (topic.substr(0, topic.find(' ')) != kTopic) return std::nullopt;
  std::atomic<WritePolicy>& policy = depot.file.header().policy;
  if (topic != kTopic) {
    const auto* const word = std::ranges::find(kWritePolicies, topic.substr(kTopic.size() + 1));
    if (word == kWritePolicies.end()) {
      return Result{Status::kMalformed,
                    "write-policy takes writethrough, writeback or writearound"};
    }
    const auto wanted = static_cast<WritePolicy>(word - kWritePolicies.begin());
    if (wanted == WritePolicy::kBack && !depot.settings.may_write_back) {
      return Result{
          Status::kDenied,
          "write-back needs the buckets in /dev/shm, which had no room for them at start"};
    }
    policy = wanted;
  }
  return Result{Status::kOk, kWritePolicies.at(static_cast<size_t>(policy.load()))};
}

}  // namespace cached
