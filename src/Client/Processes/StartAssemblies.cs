using System.Buffers.Binary;
using System.ComponentModel;
using System.Diagnostics;
using System.IO.Pipelines;
using System.IO.Pipes;
using System.Runtime.InteropServices;
using System.Text;
using MessagePack;

namespace AsyncDb.Processes;

/// <summary>The assemblies that it takes to start a worker, or to fail to.</summary>
internal static class StartAssemblies
{
    /// <summary>
    /// For whatever starts its first worker later. The runtime never again tries to load an assembly for which it once had
    /// no free descriptor, so a first start during a shortage would make every later one fail.
    /// </summary>
    public static void Load() => GC.KeepAlive((Type[])
    [
        typeof(AsyncDbException), typeof(BinaryPrimitives), typeof(Enumerable), typeof(Marshal), typeof(MessagePackReader),
        typeof(Pipe), typeof(PipeStream), typeof(Process), typeof(SemaphoreSlim), typeof(Thread), typeof(ThreadPool), typeof(UTF8Encoding),
        typeof(Win32Exception),
    ]);
}
