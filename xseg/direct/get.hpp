#pragma once

#include "xseg/command.hpp"
#include "xseg/ids.hpp"

namespace xseg {

// A get for a DirectReader. It is a third the size of a Command, and does not own its key either.
struct DirectGet {
  // The options that a direct read can honour.
  static constexpr uint32_t kOptions =
      kCompete | kCreate | kNewCas | kNoValue | kNotARead | kStrong;

  DirectGet(const Command& get, KeyHash its_hash)
      : key(get.key),
        hash(its_hash),
        new_cas(get.new_cas),
        options(get.options),
        create_expiry(get.create_expiry),
        refresh_before(get.refresh_before) {}

  bool has(Option option) const { return (options & option) != 0; }
  // Returns the command to submit if the read cannot be direct after all.
  Command command() const {
    return {.op = Op::kGet,
            .key = key,
            .options = options,
            .create_expiry = create_expiry,
            .refresh_before = refresh_before,
            .new_cas = new_cas};
  }

  std::string_view key;
  KeyHash hash;
  uint64_t new_cas;
  uint32_t options;
  Seconds create_expiry;
  Seconds refresh_before;
};

}  // namespace xseg
