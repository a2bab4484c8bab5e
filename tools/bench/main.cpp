// xseg-bench: sends requests straight onto a segment, and measures their replies.

#include <iostream>

#include "peers/common/storage/settings.hpp"
#include "tools/bench/checker.hpp"
#include "tools/bench/run.hpp"
#include "xseg/command_line.hpp"
#include "xseg/limits.hpp"

namespace bench {
namespace {

constexpr std::chrono::seconds kDefaultTime{5};

struct Arguments {
  Settings settings;
  std::string ops = "get";
  Pattern pattern = Pattern::kUniform;
  std::optional<std::string> trace;
  uint32_t keys = 100'000;
  uint64_t object_bytes = storage::kDefaultObjectBytes;
  uint64_t block_bytes = 4096;
  uint64_t total_bytes = uint64_t{32} << 20;
  std::string flag_for_items;  // One that was given, if any.
  std::string flag_for_objects;
  uint64_t seed = 1;
  bool has_length = false;  // By --count or --seconds.
  bool skips_fill = false;
  bool as_json = false;
};

void add_flags(CLI::App& app, Arguments& given) {
  using xseg::add_number;
  Settings& settings = given.settings;
  xseg::set_description(app, "Sends requests straight onto a segment, and measures their replies.");
  xseg::add_text(app, "--segment", settings.segment, "The segment to join").required();
  xseg::add_text(app, "--target", settings.target,
                 "The port to send to (default: where the frontend sends)");
  xseg::add_text(app, "--op", given.ops,
                 "get, set, delete, ping, read, write, flush, or a mix such as get:9,set:1")
      .shows_default();
  xseg::add_choice(app, "--pattern", {"seq", "uniform", "zipf", "random"},
                   "How keys or blocks are chosen (default uniform, which is random too)",
                   [&given](size_t word) {
                     given.pattern = word == 3 ? Pattern::kUniform : static_cast<Pattern>(word);
                   });
  add_number(app, "--keys", given.keys, 1, UINT32_MAX, "Keys to choose from (default 100000)");
  xseg::add_text(app, "--trace", given.trace, "Take keys from a run of big-endian 32-bit numbers")
      .takes("FILE")
      .excludes("--pattern")
      .excludes("--keys");
  add_number(app, "--count", settings.count, 1, kMostRequests, "Requests to send, in all");
  xseg::add_duration(app, "--seconds", settings.time, kLongestRun,
                     "Time to run for (default 5, or once through a trace)")
      .excludes("--count");
  add_number(app, "--size", settings.value_size, 0, xseg::limits::kValueBytes,
             "Bytes in a value (default 128)", true);
  storage::add_object_size_flag(app, given.object_bytes);
  add_number(app, "--block-size", given.block_bytes, 1, storage::kLargestObjectBytes,
             "Bytes in a read or write (default 4k)", true);
  add_number(app, "--total-size", given.total_bytes, 1, INT64_MAX,
             "Bytes in all objects together (default 32m)", true);
  xseg::add_switch(app, "--fua", settings.forces_unit_access, "Write with force-unit-access");
  add_number(app, "--iodepth", settings.depth, 1, xseg::limits::kPoolSlots,
             "Requests in flight from each thread (default 1)");
  add_number(app, "--threads", settings.threads, 1, xseg::limits::kThreads,
             "Threads to send from (default 1)");
  add_number(app, "--seed", given.seed, 0, UINT64_MAX, "Chooses the requests (default 1)");
  xseg::add_switch(app, "--no-fill", given.skips_fill, "Do not store the keys first");
  xseg::add_switch(app, "--verify", settings.verifies,
                   "Count a wrong, torn or stale value as an error");
  xseg::add_switch(app, "--json", given.as_json, "Print JSON");
  xseg::after_reading(app, [&] {
    given.has_length = xseg::was_given(app, "--count") || xseg::was_given(app, "--seconds");
    for (const char* const flag : {"--keys", "--size"}) {
      if (xseg::was_given(app, flag)) given.flag_for_items = flag;
    }
    for (const char* const flag : {"--object-size", "--block-size", "--total-size", "--fua"}) {
      if (xseg::was_given(app, flag)) given.flag_for_objects = flag;
    }
  });
}

// Returns the number of blocks.
uint32_t lay_out_objects(const Arguments& given, Settings& settings) {
  if (!given.flag_for_items.empty()) {
    throw xseg::UsageError(given.flag_for_items +
                           " is for items. For objects, give --block-size and --total-size.");
  }
  const uint64_t blocks = given.total_bytes / given.block_bytes;
  if (given.block_bytes > given.object_bytes || blocks == 0 || blocks > UINT32_MAX) {
    throw xseg::UsageError(
        "--block-size must fit in --object-size, and --total-size must hold 1 to 4294967295 "
        "blocks");
  }
  settings.value_size = given.block_bytes;
  settings.blocks_per_object = static_cast<uint32_t>(given.object_bytes / given.block_bytes);
  return static_cast<uint32_t>(blocks);
}

int measure(const Arguments& given) {
  Settings settings = given.settings;
  settings.fills = !given.skips_fill;
  const Mix mix = Mix::parse(given.ops);
  const bool is_on_objects = mix.has_any(xseg::is_on_objects);
  if (!is_on_objects && !given.flag_for_objects.empty()) {
    throw xseg::UsageError(given.flag_for_objects + " is for objects. Add --op read or write.");
  }
  const uint32_t keys = is_on_objects ? lay_out_objects(given, settings) : given.keys;
  if (settings.verifies && settings.value_size < kSmallestDescribedValue) {
    throw xseg::UsageError(std::string("--verify needs a ") +
                           (is_on_objects ? "--block-size" : "--size") + " of at least " +
                           std::to_string(kSmallestDescribedValue));
  }
  if (settings.time.count() == 0) throw xseg::UsageError("--seconds takes a time above zero");
  Trace trace = given.trace ? Trace::read(*given.trace) : Trace();
  if (!given.has_length && given.trace) settings.count = trace.requests.size();
  if (!given.has_length && !given.trace) settings.time = kDefaultTime;

  const Workload workload = given.trace ? Workload(mix, std::move(trace), given.seed)
                                        : Workload(mix, given.pattern, keys, given.seed);
  const Summary summary = run(settings, workload);
  std::cout << (given.as_json ? summary.json() : summary.text()) << std::flush;
  if (summary.error_count() != 0) {
    throw xseg::Error("some requests failed, such as " + summary.first_error);
  }
  return EXIT_SUCCESS;
}

}  // namespace
}  // namespace bench

int main(int argc, char** argv) {
  bench::Arguments given;
  return xseg::run_command_line(
      "xseg-bench", argc, argv, [&](CLI::App& app) { bench::add_flags(app, given); },
      [&] { return bench::measure(given); });
}
