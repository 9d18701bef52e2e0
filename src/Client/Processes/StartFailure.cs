using System.ComponentModel;
using AsyncDb.Platform;

namespace AsyncDb.Processes;

/// <summary>The error of a worker that could not be started.</summary>
internal static class StartFailure
{
    public static ErrorInfo Of(Exception error, string? command = null)
    {
        if (error is RequestException refusal)
        {
            return refusal.Error with { Kind = ErrorKind.Connect, Outcome = Outcome.NotRun };
        }

        var isShortage = Shortage.IsCauseOf(error);
        var cause = error is Win32Exception native ? new Win32Exception(native.NativeErrorCode).Message
            : isShortage ? Shortage.OfThreads
            : $"{error.GetType()}: {error.Message}";
        var worker = command is null ? "The worker" : $"The worker '{command}'";
        return new ErrorInfo(ErrorKind.Connect, Outcome.NotRun, $"{worker} could not be started: {cause.TrimEnd('.')}.") { IsTransient = isShortage };
    }
}
