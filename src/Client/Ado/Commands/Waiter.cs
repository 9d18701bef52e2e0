using System.Diagnostics;
using System.Runtime.CompilerServices;

namespace AsyncDb.Ado.Commands;

/// <summary>How one call of the app waits. The sync and the async form of a method share their code through it.</summary>
internal readonly record struct Waiter(bool IsAsync, CancellationToken Token)
{
    public static Waiter Blocking => default;

    public Waiter Uncancellable => new(IsAsync, CancellationToken.None);

    public static Waiter Async(CancellationToken token = default) => new(true, token);

    /// <summary>The result of a method that was given <see cref="Blocking"/>, and has therefore ended.</summary>
    public static T Result<T>(ValueTask<T> ended)
    {
        Debug.Assert(ended.IsCompleted, "A blocking call awaited something.");
        return ended.GetAwaiter().GetResult();
    }

    public static void Result(ValueTask ended)
    {
        Debug.Assert(ended.IsCompleted, "A blocking call awaited something.");
        ended.GetAwaiter().GetResult();
    }

    /// <summary>Ends when the task does, the time is up or the token is cancelled, and never throws.</summary>
    public ConfiguredTaskAwaitable For(Task task, int milliseconds = Timeout.Infinite)
    {
        if (IsAsync)
        {
            return task.WaitAsync(TimeSpan.FromMilliseconds(milliseconds), Token).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        }

        try
        {
            task.Wait(milliseconds, CancellationToken.None);
        }
        catch (AggregateException)
        {
            // The caller looks at the task.
        }

        return Task.CompletedTask.ConfigureAwait(false);
    }
}
