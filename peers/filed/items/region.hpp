#pragma once

#include <fmt/format.h>

#include "peers/common/bytes/layout.hpp"
#include "peers/filed/disk_quota.hpp"
#include "peers/filed/items/summary.hpp"
#include "xseg/segment.hpp"

namespace filed {

// A part of the log: a data file of records, which are only appended, and its summary file.
// Its records are numbered from zero. A record is live while the index names it, and all other
// bytes are garbage.
struct Region {
  static constexpr xseg::Seconds kNothingDue = UINT32_MAX;

  Region(uint64_t own_id, uint64_t seed)
      : id(own_id), salt(xseg::hash_key(bytes::bytes_of(own_id), seed)) {}

  // What a region with these contents counts against the quota.
  static int64_t cost_of(uint64_t data_bytes, uint64_t records) {
    return DiskQuota::whole_blocks(data_bytes) +
           DiskQuota::whole_blocks(records * kSummaryEntryBytes) + 2 * DiskQuota::kNameBytes;
  }

  std::string data_name() const { return fmt::format("{:016x}.data", id); }
  std::string summary_name() const { return fmt::format("{:016x}.summary", id); }
  bool is_live(uint32_t number) const { return (live[number / 64] >> number % 64 & 1) != 0; }
  // A later region has higher positions.
  uint64_t position_of(uint64_t offset) const { return (id << 32) + offset; }
  uint64_t end() const { return position_of(data_bytes); }
  // These two include the summary.
  uint64_t total_bytes() const { return data_bytes + uint64_t{count} * kSummaryEntryBytes; }
  uint64_t garbage_bytes() const { return total_bytes() - live_bytes; }

  uint64_t id;
  uint64_t salt;  // A record's salt is this plus its offset.
  std::unique_ptr<LogFile> data;
  std::unique_ptr<LogFile> summary;  // Closed while the region is not being written.
  uint64_t zeroed_to = 0;   // If this is past `data_bytes`, the data file ends in zeros up to it.
  uint32_t summarized = 0;  // The summary file has this many entries for sure.

  // The Index keeps these.
  uint32_t count = 0;
  uint64_t data_bytes = 0;
  uint64_t live_bytes = 0;       // With their entries in the summary.
  std::vector<uint64_t> live;    // A bit for each record.
  std::vector<uint32_t> blocks;  // Where the Index has the region's entries.

  // No live record expires earlier, except those that a sweep under way has yet to reach.
  xseg::Seconds earliest_expiry = kNothingDue;
  uint32_t swept = 0;      // The record at which that sweep goes on, or zero.
  uint32_t compacted = 0;  // No earlier record is live.
  xseg::Seconds unreadable_until =
      0;  // Compacting leaves it alone for a while after a failed read.
};

}  // namespace filed
