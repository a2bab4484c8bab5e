#pragma once

#include <span>

#include "peers/cached/objects/layout.hpp"
#include "xseg/state_file.hpp"

namespace cached {

// One run's hold on a bucket file.
// Failures throw xseg::Error. `name` is for messages.
class BucketFile {
 public:
  static size_t bytes_for(Shape shape);
  // Of a file that was finished.
  static Shape shape_of(int fd, const std::string& name);
  // Refuses a finished file of another shape.
  static void check_shape(int fd, Shape shape, const std::string& name);

  // It checks the shape, and changes nothing, so another run may still be serving.
  BucketFile(xseg::Fd fd, Shape shape, const std::string& name);

  // Waits for the lock, and formats the file if it is new. The rest may be called after this.
  void acquire(uint64_t hash_seed, WritePolicy policy);
  void release() const { file_.release(); }

  const Shape& shape() const { return shape_; }
  BucketHeader& header() const { return file_.as<BucketHeader>(); }
  std::span<std::byte> memory() const { return file_.memory(); }
  std::span<std::byte> catalog() const;
  BucketRecord& record(uint32_t bucket) const { return records_[bucket]; }
  char* bytes(uint32_t bucket) const { return buckets_ + size_t{bucket} * shape_.bucket_bytes; }

 private:
  Shape shape_;
  xseg::StateFile file_;
  BucketRecord* records_;
  char* buckets_;
};

}  // namespace cached
