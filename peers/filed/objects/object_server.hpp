#pragma once

#include "peers/filed/async_io.hpp"
#include "peers/filed/objects/open_file_cache.hpp"
#include "peers/filed/store.hpp"
#include "xtypes/xworkq.hpp"

namespace filed {

// Serves one thread's requests on objects. Requests whose ranges overlap run in order of arrival,
// and the others concurrently.
class ObjectServer {
 public:
  ObjectServer(Store& store, xtypes::Xscheduler& scheduler, AsyncIo& io)
      : store_(store),
        files_(store.objects),
        io_(io),
        turns_(scheduler),
        openings_(scheduler),
        open_files_(store.settings.open_files) {}

  // Runs a request, whose place in the order is fixed at this call. A read's value is written into
  // the request's room. The caller responds.
  Xjob<xseg::Result> serve(const xseg::Request& request);

 private:
  using File = OpenFileCache::File;

  bool goes_direct(const xseg::Request& request) const;
  bool must_sync(const xseg::Command& command) const;
  // The bytes of the object that the request needs to itself.
  xtypes::Span span_of(const xseg::Request& request) const;
  int fd_for(const xseg::Request& request, const OpenFile& file) const;

  // Finds or opens the object's file. Only a write creates it.
  Xjob<Status> open(const xseg::Request& request, File& file);
  // Serves a read, write, zero or info. An info sets `size`.
  Xjob<Status> serve_from_file(const xseg::Request& request, uint64_t& size);
  // Writes or zeroes a range, syncs it if that is required, and tells UnsyncedWrites.
  Xjob<Status> change(const xseg::Request& request, OpenFile& file);
  // Runs a copy, delete or flush, on a thread of the pool.
  Status run_blocking(const xseg::Command& command);

  Store& store_;
  ObjectFiles& files_;
  AsyncIo& io_;
  xtypes::Xworkq turns_;
  xtypes::Xworkq openings_;  // Keeps two jobs from opening the same file.
  OpenFileCache open_files_;
};

}  // namespace filed
