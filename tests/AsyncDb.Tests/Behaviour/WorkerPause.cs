using AsyncDb.Tests.Support;

namespace AsyncDb.Tests.Behaviour;

/// <summary>Keeps a worker inside a function until disposed, so that the requests made meanwhile are certain to queue up.</summary>
internal sealed class WorkerPause : IDisposable
{
    private readonly string _marker = Path.Combine(Path.GetTempPath(), $"asyncdb-pause-{Guid.NewGuid():N}");

    private WorkerPause(IDbExecutor db) => Request = db.FuncAsync<bool>(StayWhileMarked, [_marker]);

    public Task Request { get; }

    public static async Task<WorkerPause> Begin(IDbExecutor db)
    {
        var pause = new WorkerPause(db);
        await Wait.Until(() => File.Exists(pause._marker) || pause.Request.IsCompleted, "the worker has paused");
        await (pause.Request.IsCompleted ? pause.Request : Task.CompletedTask);
        return pause;
    }

    public void Dispose() => File.Delete(_marker);

    private static bool StayWhileMarked(string marker)
    {
        File.Create(marker).Dispose();
        while (File.Exists(marker))
        {
            Thread.Sleep(1);
        }

        return true;
    }
}
