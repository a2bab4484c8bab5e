#pragma once

#include "tools/dump_file/items.hpp"
#include "tools/transfer/batch.hpp"

namespace skerry::transfer {

// Stores a dump's items on the target in batches. It checks which keys the target lacks, and stores
// those with `add`, so that a value that a client stored meanwhile wins.
class Restorer {
 public:
  // Asks the target for the size of its largest item.
  Restorer(Client& target, Progress& progress);

  // Restores the next batch, and returns false if the dump has ended. Throws xseg::Error. If the
  // file is at fault, it first restores the items before the fault.
  bool restore_batch(dump_file::Reader& reader);

 private:
  struct Item : BatchItem {
    std::string value;
    uint32_t flags = 0;
    xseg::Seconds expiry = xseg::kNever;
    bool is_binary_key = false;
    bool is_too_large = false;
  };
  using Items = std::vector<Item*>;

  // Returns false if the dump has ended.
  bool read_batch(dump_file::Reader& reader, std::vector<Item>& batch);
  void restore(std::vector<Item>& batch);
  // Returns false, and sets the outcome, if the item is not to be stored.
  bool send_add(Item& item);

  Client& target_;
  Progress& progress_;
  size_t largest_value_;
};

}  // namespace skerry::transfer
