function [sinogram, angles, positions] = ctsim_project(ellipses, ntheta, ndetectors, spacing, command)
%CTSIM_PROJECT Exact parallel projections of ellipses, through the CTsim command.
%   SINOGRAM = CTSIM_PROJECT(ELLIPSES, NTHETA, NDETECTORS, SPACING) takes one ellipse a row,
%   [x y a b angle density...], and returns an NDETECTORS x NTHETA x components array, so that
%   each page has the layout of radon's output. SPACING is the spec's detector_spacing.
%
%   [SINOGRAM, ANGLES, POSITIONS] = CTSIM_PROJECT(...) also returns each view's angle in degrees
%   and each detector's position.
%
%   CTSIM_PROJECT(..., COMMAND) names the program, if CTsim is not on the PATH.
%
%   Example:
%       sinogram = ctsim_project([2 -3 2 5 30 1 0.5], 180, 209, 0.1);
%       imagesc(sinogram(:, :, 1))

if nargin < 5
    command = 'CTsim';
end
components = size(ellipses, 2) - 5;
if components < 1
    error('ctsim_project:ellipses', 'Each row of ellipses must be [x y a b angle density...].');
end

name = tempname();
spec = [name '.sct'];
data = [name '.sdt'];
cleanup = onCleanup(@() remove_files({spec, data}));

file = fopen(spec, 'w');
fprintf(file, '-ntheta %d\n-ndetectors %d\n', ntheta, ndetectors);
fprintf(file, '-detector_spacing %.17g\n-nellipses %d\n', spacing, size(ellipses, 1));
for k = 1:size(ellipses, 1)
    fprintf(file, '-ellipse%d%s\n', k - 1, sprintf(' %.17g', ellipses(k, :)));
end
fclose(file);

[status, message] = system(sprintf('%s -p -g "%s" 2>&1', command, spec));
if status ~= 0
    error('ctsim_project:failed', '%s', strtrim(message));
end

file = fopen(data, 'r', 'ieee-le');
values = fread(file, Inf, 'float32');
fclose(file);
% In the file the components change fastest, then the detectors, then the views.
sinogram = permute(reshape(values, components, ndetectors, ntheta), [2 3 1]);

angles = (0:ntheta - 1) * 180 / ntheta;
% CTsim spreads the detectors over a span of ndetectors * spacing.
pitch = spacing * ndetectors / max(ndetectors - 1, 1);
positions = ((1:ndetectors)' - (ndetectors + 1) / 2) * pitch;
end

function remove_files(paths)
for k = 1:numel(paths)
    if exist(paths{k}, 'file')
        delete(paths{k});
    end
end
end
