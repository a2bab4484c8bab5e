#pragma once

// A region's summary file has one entry for each record, in order, so that a start need not read
// the records. An entry is written only after its record is synced. So it also proves that a record
// which is not whole was damaged later, and not torn by a power cut.

#include <optional>

#include "peers/filed/items/log_folder.hpp"

namespace filed {

// What the summary and the index know about a record.
struct Entry {
  uint64_t hash = 0;    // Of the key.
  uint32_t offset = 0;  // In its region. A summary leaves it out: it is the sum of earlier sizes.
  uint32_t size = 0;
  xseg::Seconds expiry = xseg::kNever;
  bool is_tombstone = false;
};

constexpr size_t kSummaryEntryBytes = 20;

// Appends the bytes of an entry. Its `salt` is the region's plus the entry's number.
void append_summary_entry(std::string& bytes, const Entry& entry, uint64_t salt);

// Reads a summary, a large piece at a time.
class SummaryReader {
 public:
  // `salt` is the region's.
  SummaryReader(LogFile& file, uint64_t file_bytes, uint64_t salt)
      : file_(file), count_(file_bytes / kSummaryEntryBytes), salt_(salt) {}

  // How many entries the file has space for.
  uint64_t count() const { return count_; }
  // Returns nothing if the entry is missing, damaged or unreadable.
  std::optional<Entry> at(uint64_t number);

 private:
  LogFile& file_;
  uint64_t count_;
  uint64_t salt_;
  uint64_t first_ = 0;  // The number of the first entry in `piece_`.
  std::string piece_;
};

}  // namespace filed
