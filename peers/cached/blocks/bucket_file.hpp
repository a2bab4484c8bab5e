#pragma once

#include <span>

#include "peers/cached/blocks/layout.hpp"
#include "xseg/state_file.hpp"

namespace cached {

// A mapped bucket file (see layout.hpp), which passes from run to run by a lock. Failures throw
// xseg::Error, whose message calls the file `name`.
class BucketFile : public xseg::StateFile {
 public:
  static size_t bytes_for(Shape shape);
  // Reads the shape from a file that has been formatted.
  static Shape shape_of(int file, const std::string& name);
  // Throws if the file has been formatted with another shape.
  static void check_shape(int file, Shape shape, const std::string& name);

  // Maps the file and checks its shape. This changes nothing, so another run may still be serving
  // from the file.
  BucketFile(xseg::Fd file, Shape shape, const std::string& name);

  // Waits for the lock, and formats the file if it is new. Call it before using the contents.
  void acquire_and_format(uint64_t hash_seed, WritePolicy policy);
  // Starts a new epoch. Each thread drops its clean buckets before its next batch.
  void invalidate_clean_buckets() const { ++header().epoch; }

  const Shape& shape() const { return shape_; }
  BucketHeader& header() const { return as<BucketHeader>(); }
  std::span<std::byte> object_index() const;
  BucketRecord& record(uint32_t bucket) const { return records_[bucket]; }
  char* bytes(uint32_t bucket) const { return buckets_ + size_t{bucket} * shape_.bucket_bytes; }

 private:
  Shape shape_;
  BucketRecord* records_;
  char* buckets_;
};

}  // namespace cached
