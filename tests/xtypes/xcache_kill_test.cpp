// Kills a process whose threads are writing to a cache, again and again, beside a Reader.

#include <sys/prctl.h>
#include <sys/wait.h>

#include <csignal>
#include <thread>

#include <gtest/gtest.h>

#include "tests/draws.hpp"
#include "tests/xtypes/audit.hpp"
#include "tests/xtypes/test_cache.hpp"

namespace xtypes {
namespace {

constexpr size_t kKeys = 3000;

// What the writers have done, in memory that outlives them. Each version of a key is a value that
// can be worked out again, or an erasure.
struct WriteLog {
  struct Key {
    std::atomic<uint32_t> begun;
    std::atomic<uint32_t> done;
    std::atomic<uint64_t> highest_cas;
  };
  std::array<Key, kKeys> keys;
  std::atomic<uint64_t> steps;
};

class XcacheKilledThreads : public testing::TestWithParam<size_t> {
 protected:
  std::optional<std::string> value_of(size_t key, uint32_t version) const {
    const uint64_t mixed = xseg::hash_key(std::to_string(key), version);
    if (version == 0 || mixed % 8 == 0) return std::nullopt;
    std::string value(mixed % 101 == 0 ? 40'000 : (mixed >> 8) % GetParam(), '\0');
    const std::string stamp = std::to_string(mixed);
    for (size_t at = 0; at < value.size(); at += 100) stamp.copy(&value[at], value.size() - at);
    return value;
  }

  [[noreturn]] void write_until_killed(unsigned writers, uint64_t seed) {
    ::prctl(PR_SET_PDEATHSIG, SIGKILL);
    TestCache cache(memory, {TestCache::kHasher, writers, 0});
    const auto write = [&](unsigned writer) {
      for (Draws draws(seed + writer);;) {
        const size_t number = draws.below(kKeys);
        const std::string key = std::to_string(number);
        if (cache.writer_of(key) != writer) continue;
        if (draws.one_in(4)) cache.get(key);
        WriteLog::Key& entry = write_log.keys.at(number);
        if (const auto value = value_of(number, ++entry.begun)) {
          const uint64_t cas = cache.set(key, *value);
          if (entry.highest_cas.exchange(cas) >= cas) std::abort();
        } else {
          cache.erase(key);
        }
        entry.done = entry.begun.load();
        ++write_log.steps;
      }
    };
    for (unsigned writer = 1; writer < writers; ++writer) std::thread(write, writer).detach();
    write(0);
    std::abort();
  }

  void run_and_kill(unsigned writers, uint64_t steps, uint64_t seed) {
    write_log.steps = 0;
    const pid_t child = xseg::checked(::fork(), "fork");
    if (child == 0) write_until_killed(writers, seed);
    int status = 0;
    while (write_log.steps < steps) {
      ASSERT_EQ(::waitpid(child, &status, WNOHANG), 0) << "it ended by itself: " << status;
      read_directly(20);
      std::this_thread::sleep_for(std::chrono::microseconds(100));
    }
    ::kill(child, SIGSTOP);
    read_directly(200);
    ::kill(child, SIGKILL);
    ::waitpid(child, &status, 0);
    ASSERT_EQ(WTERMSIG(status), SIGKILL);
    read_directly(200);
  }

  // A read that is certain must give a version that its key had meanwhile.
  void read_directly(size_t count) {
    for (; count != 0; --count) {
      const size_t number = reader_draws.below(kKeys);
      const WriteLog::Key& entry = write_log.keys.at(number);
      uint32_t version = entry.done;
      const TestReader::Answer answer = reader.get(std::to_string(number), 1000);
      const uint32_t last = entry.begun;
      if (!answer.is_certain || (!answer.item && may_evict())) continue;
      const auto found = answer.item ? std::optional(answer.item->value) : std::nullopt;
      while (version <= last && found != value_of(number, version)) ++version;
      EXPECT_LE(version, last) << "key " << number << " was read as stale, torn or missing";
      ++certain_reads;
    }
  }
  // The smaller values take about 70% of the memory, so then every write must be there.
  static bool may_evict() { return GetParam() > 5000; }

  // Works on a copy, so that the next child does the recovery too. Returns the count of evictions.
  uint64_t check() {
    std::ranges::copy(memory, copy.begin());
    TestCache cache(copy, {TestCache::kHasher, 1, 0});
    audit(copy, *cache, TestCache::kHasher);
    size_t missing = 0;
    for (size_t number = 0; number < kKeys; ++number) {
      WriteLog::Key& entry = write_log.keys.at(number);
      std::optional<std::string> found;
      if (auto item = cache.get(std::to_string(number))) found = std::move(item->value);
      if (found == value_of(number, entry.begun)) {
        entry.done = entry.begun.load();
      } else if (found != value_of(number, entry.done)) {
        EXPECT_FALSE(found) << "key " << number << " has a value that is stale or torn";
        ++missing;
      }
    }
    EXPECT_LE(missing, cache.stats().evicted);
    return cache.stats().evicted;
  }

  Pages memory{size_t{8} << 20};
  Pages copy{memory.size()};
  Pages write_log_memory{sizeof(WriteLog)};
  WriteLog& write_log = *new (write_log_memory.data()) WriteLog{};
  TestReader reader{memory};
  Draws reader_draws{2};
  size_t certain_reads = 0;
};

TEST_P(XcacheKilledThreads, LoseNoWriteThatWasDone) {
  Draws draws(GetParam());
  uint64_t evicted = 0;
  for (int round = 0; round < (kIsSanitized ? 8 : 25) && !HasFailure(); ++round) {
    // With no steps to wait for, the kill may come during recovery.
    run_and_kill(static_cast<unsigned>(draws.between(1, 4)),
                 draws.one_in(6) ? 0 : draws.below(2000), draws.below(UINT32_MAX));
    evicted = check();
  }
  EXPECT_EQ(evicted != 0, may_evict());
  EXPECT_GT(certain_reads, 0);
}

INSTANTIATE_TEST_SUITE_P(LargestUsualValue, XcacheKilledThreads, testing::Values(3400, 9000));

}  // namespace
}  // namespace xtypes
