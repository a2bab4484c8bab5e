#pragma once

// The file PORT.clients, in which a port's runs publish the address of each connection. So a peer
// downstream can tell whose a request is from its stream, and requests carry nothing for that.
//
// Invariants:
//  1. Each worker has an array of addresses, indexed by stream, which only that worker writes. A
//     later run's worker with the same id takes the array over, and sets its `serial`.
//  2. An address is written before the first request of its stream is submitted. It is not written
//     again while any of them is in flight, except one that has timed out.
//  3. An array grows by being copied to the end of the file, and one store then publishes the copy.
//     No space is ever reused, and all of it has pages.

#include <optional>

#include "peers/common/clients/address.hpp"
#include "xseg/binding.hpp"
#include "xseg/state_file.hpp"

namespace clients {

// The start of the file. The entries follow it.
struct TableHeader {
  static constexpr uint64_t kMagic = 0x5354'4e4c'4359'4b53;  // "SKYCLNTS"
  static constexpr uint32_t kVersion = 1;
  static constexpr uint32_t kMaxEntries = 1 << 22;

  struct alignas(8) Range {
    uint32_t first;
    uint32_t size;
  };
  struct Array {
    std::atomic<Range> entries;
    std::atomic<uint32_t> serial;  // Of the run that the addresses belong to.
  };

  xseg::FileStamp stamp;
  std::atomic<uint32_t> used_entries;
  std::array<Array, xseg::limits::kWorkers> arrays;
};
static_assert(sizeof(TableHeader) == 8216);

// The table, for a run of its port.
class TableWriter {
 public:
  // Throws xseg::Error if the file has another version, or /dev/shm is full.
  explicit TableWriter(const xseg::Binding& binding);

  // Publishes a connection's address, unless the table or /dev/shm is full. Only `worker` may call.
  void set(xseg::WorkerId worker, uint32_t stream, const Address& address) const;

 private:
  bool grow(TableHeader::Array& array, uint32_t size) const;

  uint32_t serial_;
  xseg::StateFile file_;
  xseg::Mapping mapping_;  // Of the largest size that the file can reach.
};

// The addresses that another run has published.
class TableReader {
 public:
  // There are none if the run's port has no table that this program can read.
  TableReader(const xseg::Segment& segment, const xseg::RunRecord& run);

  // Returns the address of a connection that has a request in flight, or one that is kUnknown.
  Address find(xseg::WorkerId worker, uint32_t stream) const;

 private:
  uint32_t serial_;
  std::optional<xseg::Mapping> mapping_;
};

}  // namespace clients
