#include "peers/cached/blocks/bucket_file.hpp"

#include <fmt/format.h>

#include "xseg/command_line.hpp"
#include "xseg/stamp.hpp"
#include "xtypes/xcache/geometry.hpp"

namespace cached {
namespace {

constexpr size_t kPageBytes = 4096;

constexpr size_t whole_pages(size_t bytes) { return (bytes + kPageBytes - 1) & ~(kPageBytes - 1); }

// Enough for names of 50 bytes. With longer ones, objects are evicted a little sooner.
size_t index_bytes(Shape shape) {
  return whole_pages(xtypes::Geometry::kMinBytes + size_t{shape.objects} * 112);
}
size_t records_start(Shape shape) { return kPageBytes + index_bytes(shape); }
size_t buckets_start(Shape shape) {
  return records_start(shape) + whole_pages(shape.buckets * sizeof(BucketRecord));
}

// The flags that give this shape, for an error message.
std::string flags_for(Shape shape) {
  return fmt::format("--object-memory {} --object-size {} --bucket-size {} --max-objects {}",
                     size_t{shape.buckets} * shape.bucket_bytes >> 20,
                     xseg::size_text(size_t{shape.buckets_per_object} * shape.bucket_bytes),
                     xseg::size_text(shape.bucket_bytes), shape.objects);
}

}  // namespace

size_t BucketFile::bytes_for(Shape shape) {
  return buckets_start(shape) + size_t{shape.buckets} * shape.bucket_bytes;
}

Shape BucketFile::shape_of(int file, const std::string& name) {
  const auto require = [&](size_t bytes) {
    xseg::check_stamp(file, bytes, xseg::DirtyStamp::kMagic, BucketHeader::kVersion, name);
  };
  require(sizeof(BucketHeader));
  const xseg::Mapping start(file, sizeof(BucketHeader));
  const Shape shape = reinterpret_cast<const BucketHeader*>(start.bytes().data())->shape;
  require(bytes_for(shape));
  return shape;
}

BucketFile::BucketFile(xseg::Fd file, Shape shape, const std::string& name)
    : StateFile(std::move(file), bytes_for(shape)),
      shape_(shape),
      records_(reinterpret_cast<BucketRecord*>(&memory()[records_start(shape)])),
      buckets_(reinterpret_cast<char*>(&memory()[buckets_start(shape)])) {
  check_shape(fd(), shape, name);
}

void BucketFile::check_shape(int file, Shape shape, const std::string& name) {
  if (xseg::version_in(file, name) == 0) return;
  if (const Shape found = shape_of(file, name); found != shape)
    throw xseg::Error(fmt::format("{} was made with {}. Give the same.", name, flags_for(found)));
}

// A new file is all zeros, which already means an empty object index and invalid buckets.
void BucketFile::acquire_and_format(uint64_t hash_seed, WritePolicy policy) {
  acquire();
  BucketHeader& own = header();
  if (is_new()) {
    own.shape = shape_;
    own.hash_seed = hash_seed;
    own.epoch = BucketState::kInvalid + 1;
    stamp(xseg::DirtyStamp::kMagic, BucketHeader::kVersion);
  }
  if (own.policy_of_flag != policy) own.policy = policy;
  own.policy_of_flag = policy;
}

std::span<std::byte> BucketFile::object_index() const {
  return memory().subspan(kPageBytes, index_bytes(shape_));
}

}  // namespace cached
