#pragma once

#include <optional>

#include "peers/filed/items/log_folder.hpp"

namespace filed {

// The contents of the file `checkpoint`: which regions make up the log, and which of their records
// were live at one moment. It is a double file.
struct Checkpoint {
  static constexpr const char* kFile = "checkpoint";
  static constexpr const char* kDraft = "checkpoint.new";

  struct Region {
    uint64_t id = 0;
    uint64_t count = 0;            // Of its records.
    std::vector<uint64_t> live{};  // A bit for each of them.
  };

  // The most bytes that the file takes, for these totals.
  static uint64_t bytes_for(size_t regions, uint64_t records);
  // Returns nothing if neither copy is intact.
  static std::optional<Checkpoint> read_from(LogFile& file);
  // Returns what double_file::write_draft is to write.
  std::string contents() const;

  uint64_t seed = 0;  // Of the keys' hashes, and of all salts.
  uint64_t next_id = 1;
  std::vector<Region> regions{};  // The oldest is first.
};

}  // namespace filed
