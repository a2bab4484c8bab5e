#pragma once

// The replication family of ops, which move many items at once, and their payload.
//
// An op with a `cursor` takes one bounded step of a scan of the cache. The cursor is zero in the
// first step. Unless noted, the reply's `number` is the next cursor, which is zero after the last
// step.
//
//   op            payload               value         reply
//   kScan         cursor                              A ScanPage, which ends with the next cursor.
//                                                     On a ring, `cas` is the list's version.
//   kScanRing     cursor                              A ScanPage of the whole ring's items
//   kExportKeys                         a KeyList     A StatePage of the first `number` keys
//   kExportRange  cursor                a RangeSet    A StatePage
//   kInstall      page_time, flush_at   a StatePage   Nothing. A state that cannot be stored drops
//                                                     the key's old item.
//   kDropRange    cursor, flush_at      a RangeSet    Nothing
//   kCountRange   cursor                a RangeSet    Stats
//   kMarkRead                           a KeyList     Nothing. Each item counts as read.
//   kAdvanceCas                                       Nothing. Every later CAS is far above all
//                                                     that the cache has issued or been sent.
//   kRingMessage  flush_at              a message     Nothing. See peers/replicator/wire.hpp.

#include <array>
#include <cstdint>

#include "xseg/payload.hpp"

namespace items {

// The arguments of those ops. A bridge converts the times to the receiver's clock.
struct ReplicationPayload {
  uint64_t cursor = 0;
  std::array<uint64_t, 2> unused{};  // Bridges expect the times below at their offsets.
  // When the StatePage was made, on the receiver's clock. The page has the same time on the
  // sender's clock, and the receiver shifts the items' times by the difference.
  xseg::Seconds page_time = xseg::kNever;
  xseg::Seconds flush_at = xseg::kNever;  // The ring's delayed flush, as the sending node knows it.
};

}  // namespace items
