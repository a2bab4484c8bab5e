// xseg-bench: sends requests straight onto a segment, and measures their replies.

#include <iostream>

#include "peers/common/storage/settings.hpp"
#include "tools/bench/checker.hpp"
#include "tools/bench/run.hpp"
#include "xseg/limits.hpp"
#include "xseg/settings/flags.hpp"

namespace bench {
namespace {

// clang-format off
xseg::Manifest manifest() {
  using namespace xseg::types;
  return {
    .summary = "Sends requests straight onto a segment, and measures their replies.",
    .groups = {
      {"Items", {}, {
        {"--keys", number(1, UINT32_MAX), "100000", "The keys to choose from."},
        {"--size", byte_size(0, xseg::limits::kValueBytes), "128", "The bytes in a value."}}},
      {"Objects", {}, {
        storage::object_size_setting(),
        {"--block-size", byte_size(1, storage::kLargestObjectBytes), "4k",
         "The bytes in a read or write."},
        {"--total-size", byte_size(1, INT64_MAX), "32m", "The bytes in all objects together."},
        {"--fua", kSwitch, "", "Writes with force-unit-access."}}}},
    .flags = {
      {"--segment", text("NAME"), kRequired, "The segment to join."},
      {"--target", text("PORT"), "(where the frontend sends)", "The port to send to."},
      {"--lanes", kSwitch, "", "Sends every get as a request, and makes no direct read."},
      {"--op", text("OPS"), "get", "get, set, delete, ping, read, write, flush, or a mix such as "
       "get:9,set:1."},
      {"--pattern", choice({"seq", "uniform", "zipf", "random=uniform"}), "uniform",
       "How keys or blocks are chosen. random is the same as uniform."},
      {"--trace", kFile, "", "Takes the keys from a file of big-endian 32-bit numbers.",
       {.conflicts = {{"pattern"}, {"keys"}}}},
      {"--count", number(1, kMaxRequests), "", "The requests to send, in all."},
      {"--seconds", duration(1ms, kMaxRunTime), "5", "The time to run for. Without it, a trace is "
       "played once.", {.conflicts = {{"count"}}}},
      {"--iodepth", number(1, xseg::limits::kPoolSlots), "1", "Requests in flight from each thread."},
      {"--threads", number(1, xseg::limits::kThreads), "1", "The threads to send from."},
      {"--seed", number(0, UINT64_MAX), "1", "The same seed gives the same requests."},
      {"--no-fill", kSwitch, "", "Does not store the keys first."},
      {"--verify", kSwitch, "", "Counts a wrong, torn or stale value as an error."},
      {"--json", kSwitch, "", "Prints JSON."}}};
}
// clang-format on

// Refuses the flags for items in a run on objects, and the other way round.
void check_family(const xseg::Config& config, bool is_on_objects) {
  for (const xseg::Setting& setting : config.manifest().groups[is_on_objects ? 0 : 1].settings) {
    if (!config.has(setting.name)) continue;
    throw xseg::UsageError(setting.flag() +
                           (is_on_objects
                                ? " is for items. For objects, give --block-size and --total-size."
                                : " is for objects. Add --op read or write."));
  }
}

// Sets the block size and the blocks per object in `settings`. Returns the total number of blocks.
uint32_t lay_out_objects(const xseg::Config& config, Settings& settings) {
  const uint64_t object_bytes = config.number("object-size");
  settings.value_size = config.number("block-size");
  const uint64_t blocks = config.number("total-size") / settings.value_size;
  if (settings.value_size > object_bytes || blocks == 0 || blocks > UINT32_MAX) {
    throw xseg::UsageError(
        "--block-size must fit in --object-size, and --total-size must hold 1 to 4294967295 "
        "blocks");
  }
  settings.blocks_per_object = static_cast<uint32_t>(object_bytes / settings.value_size);
  return static_cast<uint32_t>(blocks);
}

void measure(const xseg::Config& config) {
  Settings settings{.segment = config.text("segment"),
                    .target = config.text("target"),
                    .reads_directly = !config.has("lanes"),
                    .threads = config.number<unsigned>("threads"),
                    .depth = config.number<uint32_t>("iodepth"),
                    .value_size = config.number("size"),
                    .forces_unit_access = config.has("fua"),
                    .fills = !config.has("no-fill"),
                    .verifies = config.has("verify")};
  const Mix mix = Mix::parse(config.text("op"));
  const bool is_on_objects = mix.has_any(xseg::is_on_objects);
  check_family(config, is_on_objects);
  const uint32_t keys =
      is_on_objects ? lay_out_objects(config, settings) : config.number<uint32_t>("keys");
  if (settings.verifies && settings.value_size < kSmallestTestValue) {
    throw xseg::UsageError(std::string("--verify needs a ") +
                           (is_on_objects ? "--block-size" : "--size") + " of at least " +
                           std::to_string(kSmallestTestValue));
  }
  const bool has_trace = config.has("trace");
  Trace trace = has_trace ? Trace::read(config.text("trace")) : Trace();
  if (config.has("count")) {
    settings.count = config.number("count");
  } else if (has_trace && !config.has("seconds")) {
    settings.count = trace.requests.size();
  } else {
    settings.time = config.duration("seconds");
  }

  const uint64_t seed = config.number("seed");
  const Workload workload = has_trace
                                ? Workload(mix, std::move(trace), seed)
                                : Workload(mix, config.choice<Pattern>("pattern"), keys, seed);
  const Summary summary = run(settings, workload);
  std::cout << (config.has("json") ? summary.json() : summary.text()) << std::flush;
  if (summary.error_count() != 0)
    throw xseg::Error("some requests failed, such as " + summary.first_error);
}

}  // namespace
}  // namespace bench

int main(int argc, char** argv) {
  return xseg::run_tool({"xseg-bench", bench::manifest(), bench::measure}, argc, argv);
}
