#pragma once

#include "tools/dump_file/items.hpp"
#include "tools/transfer/batch.hpp"
#include "tools/transfer/key_list.hpp"

namespace skerry::transfer {

// Reads the listed items from the source in batches, and adds them to a dump. It writes only
// between batches, so a slow file never keeps the source waiting.
class Dumper {
 public:
  // `scope` is that of the list of keys.
  Dumper(Client& source, Scope scope, dump_file::Writer& writer, Progress& progress)
      : source_(source), scope_(scope), writer_(writer), progress_(progress) {}

  // Dumps the next batch of keys, and returns false if none are left. Throws xseg::Error, also if
  // the source cannot serve an item for now, since the dump would lack it.
  bool dump_batch(KeyFile& keys);

 private:
  using Items = std::vector<BatchItem*>;

  void find_sizes(const Items& items);
  void dump(const Items& items);

  Client& source_;
  Scope scope_;
  dump_file::Writer& writer_;
  Progress& progress_;
};

}  // namespace skerry::transfer
