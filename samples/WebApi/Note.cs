namespace WebApi;

internal sealed record Note(long Id, string Text);

internal sealed record NewNote(string? Text);
