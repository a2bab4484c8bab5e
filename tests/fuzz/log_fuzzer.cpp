// A store's log: the parsers of its records and its checkpoint, and a start on damaged files.

#include <cassert>

#include <spdlog/spdlog.h>

#include "tests/peers/filed/items/test_log.hpp"
#include "xseg/os/error.hpp"

namespace {

using filed::SimulatedFolder;
using filed::TestLog;
using xseg::Status;

constexpr TestLog::Setup kSetup{.region_bytes = 300, .index_shape = {256, 4}};
constexpr std::string_view kKeys = "abcd";

// Takes choices from the front of the input. Past its end they are zero.
struct Input {
  std::string_view bytes(size_t count) {
    const std::string_view taken = rest.substr(0, count);
    rest.remove_prefix(taken.size());
    return taken;
  }
  size_t below(size_t end) {
    size_t number = 0;
    for (const char byte : bytes(end > 256 ? 2 : 1))
      number = number << 8 | static_cast<uint8_t>(byte);
    return number % end;
  }

  std::string_view rest;
};

// The input gets a valid checksum, which the fuzzer would never find.
void parse_record(std::string record) {
  item_log::read_head(record, 1);
  if (record.size() < item_log::kLongestHead) return;
  item_log::resalt(record, 1);
  const std::optional<item_log::Head> head = item_log::read_head(record, 1);
  if (!head) return;
  const std::optional<std::string_view> value = item_log::read_value(record, *head);
  assert(!head->key.empty() && (!value || value->size() == head->value_size));
}

void parse_checkpoint(std::string_view body) {
  const uint64_t size = 2 * sizeof(uint64_t) + body.size();
  const std::string checked = std::string(bytes::bytes_of(size)).append(body);
  const uint64_t checksum = xseg::hash_key(checked, 0);
  SimulatedFolder folder;
  std::unique_ptr<filed::LogFile> file;
  folder.open("checkpoint", file);
  folder.bytes_of("checkpoint").append(bytes::bytes_of(checksum)).append(checked);
  const std::optional<filed::Checkpoint> checkpoint = filed::Checkpoint::read_from(*file);
  if (!checkpoint) return;
  for (const auto& region : checkpoint->regions) assert(region.count <= region.live.size() * 64);
}

// Each value is its key, repeated.
void write_log(SimulatedFolder& folder, Input& input) {
  TestLog store(folder, kSetup);
  for (size_t count = 1 + input.below(12); count > 0; --count) {
    const size_t choice = input.below(256);
    const std::string_view key = kKeys.substr(choice % kKeys.size(), 1);
    const Status status =
        choice < 32 ? store.erase(key) : store.set(key, std::string(choice / 2, key[0]));
    assert(status == Status::kOk);
  }
}

void damage(SimulatedFolder& folder, Input& input) {
  const std::vector<std::string> names = folder.names();
  std::string& bytes = folder.bytes_of(names[input.below(names.size())]);
  const size_t start = input.below(bytes.size() + 1);
  const size_t removed = input.below(bytes.size() - start + 1);
  const bool overwrites = input.below(2) == 0;
  const std::string_view added = input.bytes(input.below(256));
  bytes.replace(start, overwrites ? added.size() : removed, added);
}

void open_damaged(Input& input) {
  SimulatedFolder folder;
  write_log(folder, input);
  while (!input.rest.empty()) damage(folder, input);
  std::optional<TestLog> store;
  try {
    store.emplace(folder, kSetup);
  } catch (const xseg::Error&) {
    return;
  }
  while (store->log.compact(true)) continue;
  for (const char& key : kKeys) {
    const std::string value = store->get({&key, 1});
    assert(value == filed::kMiss || value == std::string(value.size(), key));
  }
  const Status status = store->set("a", "new");
  store.emplace(folder, kSetup);
  assert(status == Status::kOk && store->get("a") == "new");
}

}  // namespace

// NOLINTNEXTLINE(readability-identifier-naming): libFuzzer names it.
extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  spdlog::set_level(spdlog::level::off);
  const std::string_view bytes(reinterpret_cast<const char*>(data), size);
  parse_record(std::string(bytes));
  parse_checkpoint(bytes);
  Input input{bytes};
  open_damaged(input);
  return 0;
}
