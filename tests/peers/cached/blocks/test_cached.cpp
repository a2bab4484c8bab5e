#include "tests/peers/cached/blocks/test_cached.hpp"

#include <list>

namespace cached {
namespace {

using xseg::Command;
using xseg::Op;
using xseg::Request;
using xseg::Status;

constexpr unsigned kCachedThreads = 2;

void apply_change(TestDisk::Objects& objects, const Command& command, size_t length) {
  if (command.op == Op::kWrite && length != 0) {
    std::string& bytes = objects[std::string(command.key)];
    bytes.resize(std::max(bytes.size(), command.offset + length));
    command.value.copy(&bytes[command.offset], length);
  } else if (const auto found = objects.find(command.key); found != objects.end()) {
    for (size_t i = command.offset; i < std::min(command.offset + length, found->second.size());
         ++i)
      found->second[i] = 0;
  }
}

class TestStore final : public xseg::Peer {
 public:
  TestStore(TestDisk& disk, uint64_t seed) : disk_(disk), draws_(seed) {}

  void on_request(Request request) override {
    if (request.op() == Op::kPing) return respond(std::move(request), Status::kOk);
    const Command command = request.command();
    const std::lock_guard lock(disk_.mutex);
    if (has_range(command.op)) disk_.seen.push_back({command.op, command.offset, command.length});
    held_.push_back(std::move(request));
  }

  bool on_turn() override {
    const std::lock_guard lock(disk_.mutex);
    for (auto request = held_.begin(); request != held_.end();) {
      const bool is_free = std::none_of(held_.begin(), request, [&](const Request& earlier) {
        return conflict(earlier.command(), request->command());
      });
      if (!is_free || draws_.one_in(2)) {
        ++request;
        continue;
      }
      const xseg::Result result = serve(*request);
      respond(std::move(*request), result);
      request = held_.erase(request);
    }
    return !held_.empty();
  }

 private:
  static bool conflict(const Command& one, const Command& other) {
    if (one.key != other.key || one.op >= Op::kFlushObject || other.op >= Op::kFlushObject)
      return false;
    return !has_range(one.op) || !has_range(other.op) ||
           (one.offset < other.offset + other.length && other.offset < one.offset + one.length);
  }

  void sync(std::string_view name) {
    const auto found = disk_.live.find(name);
    if (found == disk_.live.end()) disk_.durable.erase(std::string(name));
    if (found != disk_.live.end()) disk_.durable[found->first] = found->second;
  }

  xseg::Result serve(const Request& request) {
    const Command command = request.command();
    const bool is_change = command.op == Op::kWrite || command.op == Op::kZero;
    if (disk_.fails_one_in != 0 && draws_.one_in(disk_.fails_one_in)) {
      if (is_change) apply_change(disk_.live, command, draws_.below(command.length + 1));
      return {.status = Status::kStoreError};
    }
    if (is_change) apply_change(disk_.live, command, command.length);
    if (is_change && command.has(xseg::kForceUnitAccess)) {
      apply_change(disk_.durable, command, command.length);
    }
    if (command.op == Op::kFlushObject) sync(command.key);
    if (command.op == Op::kFlushObjects) disk_.durable = disk_.live;
    const auto found = disk_.live.find(command.op == Op::kCopy ? command.value : command.key);
    const bool exists = found != disk_.live.end();
    if (command.op == Op::kRead) {
      const std::span<char> room = request.room().first(command.length);
      std::ranges::fill(room, 0);
      if (exists && command.offset < found->second.size()) {
        found->second.copy(room.data(), room.size(), command.offset);
      }
      return {.status = Status::kOk, .value = {room.data(), room.size()}};
    }
    if (is_change || command.op >= Op::kFlushObject) return {.status = Status::kOk};
    if (!exists) return {.status = Status::kNotFound};
    const size_t size = found->second.size();
    if (command.op == Op::kCopy) disk_.live[std::string(command.key)] = found->second;
    if (command.op == Op::kDeleteObject) disk_.live.erase(found);
    return {.status = Status::kOk, .number = size};
  }

  TestDisk& disk_;
  Draws draws_;
  std::list<Request> held_;
};

}  // namespace

TestCached::TestCached(Shape shape, WritePolicy policy, uint64_t seed,
                       const BlockCache::Settings& settings)
    : settings_(settings),
      store_(segment_, {.name = "store"}, xseg::by_key(),
             [&](unsigned) { return std::make_unique<TestStore>(disk_, seed); }),
      items_(item_memory_, {.hasher = {xseg::hash_key, segment_.control().hash_seed},
                            .writers = kCachedThreads,
                            .first_cas = 0}),
      file_(segment_.provide_file(kBucketFile, BucketFile::bytes_for(shape)), shape, "buckets") {
  file_.acquire_and_format(seed, policy);
  restart();
  client_.emplace(segment_.directory().name(), xseg::Client::Options{.timeout = {}});
}

void TestCached::restart() {
  cached_.reset();
  cache_.emplace(file_, settings_, kCachedThreads, [this](std::string_view name) {
    return xseg::thread_for(segment_.hash(name), kCachedThreads);
  });
  const xseg::PortSettings port{
      .name = "cached", .next = "store", .threads = kCachedThreads, .is_supervised = true};
  const xseg::PortDescription description{
      .kind = "cached",
      .lane_choice = xseg::LaneChoice::kByKey,
      .traits = xseg::kHoldsState | xseg::kNeedsNext | xseg::kCachesItems,
      .largest_value = storage::kBytesInFlight};
  cached_.emplace(segment_, port, description, [this](unsigned thread) {
    return make_combined_server({items_, 1024, true, true}, flushes_, *cache_, thread);
  });
}

}  // namespace cached
