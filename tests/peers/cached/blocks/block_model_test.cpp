// Random requests through a tiny cache, beside plain arrays of bytes.

#include "tests/peers/cached/blocks/test_cached.hpp"

namespace cached {
namespace {

using xseg::Command;
using xseg::Op;
using xseg::Status;

// Objects may reach past the size that is cached, and there are more of them than fit.
constexpr Shape kTinyShape{
    .buckets_per_object = 8, .bucket_bytes = 512, .buckets = 14, .objects = 4};
constexpr size_t kModelBytes = 5000;
constexpr auto kModelNames = std::to_array<std::string_view>({"a", "b", "c", "d", "e", "../f"});

// The bytes written are below 16. After a failure a byte may be old or new, so the model has a bit
// for each value that it may have.
struct ObjectModel {
  void change(const Command& command, bool is_sure) {
    for (size_t i = 0; i < command.length; ++i) {
      uint16_t& byte = bytes[command.offset + i];
      const int value = command.op == Op::kWrite ? command.value[i] : 0;
      byte = static_cast<uint16_t>((is_sure ? 0 : byte) | 1 << value);
    }
    if (command.op != Op::kWrite) return;
    most_size = std::max(most_size, command.offset + command.length);
    if (is_sure) least_size = std::max(least_size, command.offset + command.length);
  }

  // Past its end, `found` has zeros.
  testing::AssertionResult allows(std::string_view found, size_t offset, size_t length) const {
    for (size_t i = 0; i < length; ++i) {
      const unsigned value = i < found.size() ? static_cast<uint8_t>(found[i]) : 0;
      if (value < 16 && (bytes[offset + i] >> value & 1) != 0) continue;
      return testing::AssertionFailure() << "byte " << offset + i << " is " << value;
    }
    return testing::AssertionSuccess();
  }

  std::vector<uint16_t> bytes = std::vector<uint16_t>(kModelBytes, 1);
  size_t least_size = 0;
  size_t most_size = 0;
};

class ModelRun {
 public:
  ModelRun(WritePolicy policy, uint64_t seed)
      : draws_(seed),
        cached_server_(
            kTinyShape, policy, seed,
            {.dirty_age = std::chrono::seconds(5), .dirty_percent = seed % 2 == 0 ? 50U : 100U}) {}

  void run(size_t batches, size_t fails_one_in, bool switches_policy) {
    cached_server_.with_disk([&](TestDisk& disk) { disk.fails_one_in = fails_one_in; });
    for (size_t i = 0; i < batches && !testing::Test::HasFailure(); ++i) {
      SCOPED_TRACE(testing::Message() << "batch " << i);
      run_batch();
      if (draws_.one_in(60)) cached_server_.restart();
      if (switches_policy && draws_.one_in(10))
        cached_server_.set_policy(static_cast<WritePolicy>(draws_.below(3)));
    }
    EXPECT_EQ(failures_ != 0, fails_one_in != 0);
    cached_server_.with_disk([](TestDisk& disk) { disk.fails_one_in = 0; });
    ASSERT_TRUE(cached_server_.client().call({.op = Op::kFlushObjects}).ok());
    EXPECT_EQ(cached_server_.dirty_bytes(), 0U);
    for (const std::string_view name : kModelNames) expect_durable(name, 0, kModelBytes);
  }

 private:
  std::string_view any_name() { return kModelNames[draws_.any_scale(kModelNames.size() - 1)]; }

  Command draw_range(std::string& value) {
    Command command{.op = draws_.one_in(2) ? Op::kRead : Op::kWrite, .key = any_name()};
    if (draws_.one_in(12)) command.op = Op::kZero;
    const size_t unit = draws_.one_in(2) ? kTinyShape.bucket_bytes : 1;
    const size_t start = draws_.below(kModelBytes / unit);
    command.offset = start * unit;
    command.length =
        static_cast<uint32_t>((1 + draws_.any_scale(kModelBytes / unit - start - 1)) * unit);
    if (command.op != Op::kRead && draws_.one_in(10)) command.options = xseg::kForceUnitAccess;
    if (command.op != Op::kWrite) return command;
    value = draws_.bytes(command.length);
    for (char& byte : value) byte = static_cast<char>(byte & 15);
    command.value = value;
    return command;
  }

  // Requests on two objects have no order, so a copy goes alone.
  void run_batch() {
    std::vector<std::string> values(1 + draws_.any_scale(15));
    std::vector<Command> commands;
    for (std::string& value : values) {
      constexpr std::array kWhole{Op::kInfo, Op::kDeleteObject, Op::kFlushObject};
      commands.push_back(draws_.one_in(12)
                             ? Command{.op = kWhole[draws_.below(3)], .key = any_name()}
                             : draw_range(value));
    }
    if (draws_.one_in(15)) commands = {{.op = Op::kCopy, .key = any_name(), .value = any_name()}};
    if (draws_.one_in(40)) commands = {{.op = Op::kFlushObjects}};
    const std::vector<xseg::Client::Reply> replies = cached_server_.client().call_all(commands);
    for (size_t i = 0; i < commands.size(); ++i) {
      SCOPED_TRACE(testing::Message() << "op " << static_cast<int>(commands[i].op) << " on "
                                      << commands[i].key << " at " << commands[i].offset);
      check_reply(commands[i], replies[i]);
    }
    if (commands.size() == 1 && replies[0].ok()) check_durability(commands[0]);
  }

  void check_reply(const Command& command, const xseg::Client::Reply& reply) {
    ObjectModel& model = models_[command.key];
    if (has_range(command.op) && command.op != Op::kRead) model.change(command, reply.ok());
    if (reply.status == Status::kStoreError) {
      ++failures_;
    } else if (reply.status == Status::kNotFound) {
      EXPECT_FALSE(has_range(command.op));
      EXPECT_EQ(models_[command.op == Op::kCopy ? command.value : command.key].least_size, 0U);
      if (command.op == Op::kDeleteObject) model = {};
    } else if (!reply.ok()) {
      ADD_FAILURE() << name_of(reply.status);
    } else if (command.op == Op::kRead) {
      EXPECT_EQ(reply.value.size(), command.length);
      EXPECT_TRUE(model.allows(reply.value, command.offset, command.length));
    } else if (command.op == Op::kInfo) {
      EXPECT_GE(reply.number, std::max<size_t>(model.least_size, 1));
      EXPECT_LE(reply.number, model.most_size);
    } else if (command.op == Op::kCopy || command.op == Op::kDeleteObject) {
      EXPECT_NE(models_[command.op == Op::kCopy ? command.value : command.key].most_size, 0U);
      model = command.op == Op::kCopy ? models_[command.value] : ObjectModel();
    }
  }

  void check_durability(const Command& command) {
    if (command.has(xseg::kForceUnitAccess))
      expect_durable(command.key, command.offset, command.length);
    for (const std::string_view name : kModelNames) {
      if (command.op == Op::kFlushObjects ||
          (command.op == Op::kFlushObject && command.key == name)) {
        expect_durable(name, 0, kModelBytes);
      }
    }
  }

  void expect_durable(std::string_view name, size_t offset, size_t length) {
    const std::string bytes = cached_server_.with_disk([&](TestDisk& disk) {
      const auto found = disk.durable.find(name);
      return found == disk.durable.end() ? "" : found->second;
    });
    EXPECT_TRUE(models_[name].allows(bytes.substr(std::min(offset, bytes.size())), offset, length))
        << "on the disk, in " << name;
    if (length != kModelBytes) return;
    EXPECT_GE(bytes.size(), models_[name].least_size) << name;
    EXPECT_LE(bytes.size(), models_[name].most_size) << name;
  }

  Draws draws_;
  TestCached cached_server_;
  std::map<std::string_view, ObjectModel> models_;
  size_t failures_ = 0;
};

class BlockModelOnThreads : public testing::TestWithParam<WritePolicy> {};

TEST_P(BlockModelOnThreads, AgreesWithAnArrayOfBytes) {
  for (uint64_t seed = 0; seed < 4 && !HasFailure(); ++seed) {
    SCOPED_TRACE(testing::Message() << "seed " << seed);
    ModelRun(GetParam(), seed).run(kIsSanitized ? 300 : 2000, seed < 2 ? 12 : 0, false);
  }
}

INSTANTIATE_TEST_SUITE_P(EveryPolicy, BlockModelOnThreads,
                         testing::Values(WritePolicy::kThrough, WritePolicy::kBack,
                                         WritePolicy::kAround));

TEST(WritePolicyOnThreads, CanBeSwitchedAtAnyTime) {
  for (uint64_t seed = 10; seed < 12 && !HasFailure(); ++seed) {
    SCOPED_TRACE(testing::Message() << "seed " << seed);
    ModelRun(WritePolicy::kBack, seed).run(kIsSanitized ? 300 : 2000, 20, true);
  }
}

}  // namespace
}  // namespace cached
